# Nav2 for a round robot with two driven wheels, whose base_link is on the floor.
# nav2.launch.py puts your frames and topics in place of the ones here. For another size or
# speed, edit a copy and give it as nav2_params.
# It serves Humble to Lyrical, so what they spell differently is left at its default: the error
# codes, and the plugins of the planner, the checkers and the behaviours.
bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    odom_topic: /odom
    transform_tolerance: 0.5
    bt_loop_duration: 50  # ms
    default_server_timeout: 1000  # ms
    wait_for_service_timeout: 10000  # ms
    navigators: [navigate_to_pose]
    navigate_to_pose:
      plugin: nav2_bt_navigator::NavigateToPoseNavigator

planner_server:
  ros__parameters:
    expected_planner_frequency: 1.0
    GridBased:
      tolerance: 0.1
      allow_unknown: false  # A drop is unknown in the grid, and not occupied.

controller_server:
  ros__parameters:
    controller_frequency: 15.0
    odom_topic: /odom
    failure_tolerance: 1.0
    controller_plugins: [FollowPath]
    goal_checker:
      xy_goal_tolerance: 0.12
      yaw_goal_tolerance: 0.2
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.5  # Lyrical calls it max_linear_vel, and still takes this name.
      lookahead_dist: 0.4
      regulated_linear_scaling_min_speed: 0.15
      rotate_to_heading_angular_vel: 1.0
      rotate_to_heading_min_angle: 0.6
      max_angular_accel: 6.0
      max_allowed_time_to_collision_up_to_carrot: 0.6
      cost_scaling_dist: 0.35
      inflation_cost_scaling_factor: 3.0
      transform_tolerance: 0.5

behavior_server:
  ros__parameters:
    local_frame: odom
    global_frame: map  # Humble wants the local frame here, and the launch sees to that.
    robot_base_frame: base_link
    transform_tolerance: 0.5

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: base_link
      # There is no map -> odom until the robot is found. By default Nav2 gives up after a minute.
      initial_transform_timeout: 1000000.0
      transform_tolerance: 0.5
      update_frequency: 2.0
      publish_frequency: 1.0
      resolution: 0.05
      robot_radius: 0.27  # With a margin, as the controller cuts corners.
      track_unknown_space: true
      plugins: [static_layer, obstacle_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /map
        map_subscribe_transient_local: true
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        observation_sources: lidar
        # The odometry's scan is deskewed, thinned, and free of the robot's body.
        lidar:
          topic: /odometry_node/scan
          data_type: PointCloud2
          marking: true
          clearing: true
          # Above the base. A ramp of 1 in 20 stays under the least height within the range.
          min_obstacle_height: 0.25
          max_obstacle_height: 1.8
          obstacle_max_range: 4.0
          raytrace_max_range: 5.0
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.7
        cost_scaling_factor: 3.0

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_base_frame: base_link
      initial_transform_timeout: 1000000.0  # The first start compiles the kernels.
      transform_tolerance: 0.5
      update_frequency: 5.0
      publish_frequency: 2.0
      rolling_window: true
      width: 8
      height: 8
      resolution: 0.05
      robot_radius: 0.24
      plugins: [obstacle_layer, inflation_layer]
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        observation_sources: lidar
        lidar:
          topic: /odometry_node/scan
          data_type: PointCloud2
          marking: true
          clearing: true
          min_obstacle_height: 0.25
          max_obstacle_height: 1.8
          obstacle_max_range: 4.0
          raytrace_max_range: 5.0
          # No scan comes while the odometry is lost, and the controller then stops the robot.
          expected_update_rate: 0.5
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.7
        cost_scaling_factor: 3.0
