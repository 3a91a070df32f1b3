# KITTI's Velodyne HDL-64E on a car.
/**:
  ros__parameters:
    min_range: 2.5  # The car's own roof and bonnet.
    elevation_correction: 0.205  # The scanner's beams point lower than its calibration says.
    deskew: false  # The scans have no point times.
