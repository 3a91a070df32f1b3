<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS with room for whole LiDAR scans. With the default 512 kB of shared memory, a
     best-effort scan of 2 MB is overwritten before it is read. Set FASTRTPS_DEFAULT_PROFILES_FILE
     (Kilted and later: FASTDDS_DEFAULT_PROFILES_FILE) to this file, for the driver and the node. -->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>67108864</segment_size>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>network</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_scans" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
        <transport_id>network</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
