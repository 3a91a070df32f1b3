# A 16-beam LiDAR on a wheeled robot on level ground.
/**:
  ros__parameters:
    min_range: 0.5  # Raise it until the robot's own body is out of the scan.
    max_range: 80.0
    planar: true  # Turn it off where there are ramps or slopes.
    # A filter downstream should not take a simulator's precision from a robot that shakes.
    min_position_sigma: 0.002
    min_angle_sigma: 0.0005
