# A 16-beam LiDAR on a wheeled robot on level ground.
/**:
  ros__parameters:
    min_range: 0.5  # Raise it until the robot's own body is out of the scan.
    max_range: 80.0
    planar: true  # Turn it off where there are ramps or slopes.
