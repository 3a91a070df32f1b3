# robot_localization's ekf_node behind the odometry node, which needs publish_tf: false and
# resume_from_tf: true. The launch files set those, put your frames and topics in place of the
# ones here, and set two_d_mode as the odometry's planar is.
ekf_filter_node:
  ros__parameters:
    frequency: 30.0
    two_d_mode: false
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom

    # A scan's pose comes a sweep late, so the filter must go back to its stamp.
    smooth_lagged_data: true
    history_length: 3.0

    # Rows: x y z, roll pitch yaw, their velocities in two rows, and accelerations.
    # Fuse the pose too. From the twist alone, the filter drifts, and never makes up for a gap.
    odom0: /odom
    odom0_queue_size: 20
    odom0_config: [true,  true,  true,
                   true,  true,  true,
                   true,  true,  true,
                   true,  true,  true,
                   false, false, false]

    # The wheels and the gyro bridge the time from one scan to the next.
    odom1: /wheel_odom
    odom1_queue_size: 20
    odom1_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]
    imu0: /imu
    imu0_queue_size: 50
    imu0_config: [false, false, false,
                  false, false, false,
                  false, false, false,
                  true,  true,  true,
                  false, false, false]
