# For safety_chain.launch.py, sized for a TurtleBot3 Burger. Topics are in the robot's namespace,
# and the launch file puts the robot's prefix before the frames.

velocity_smoother:
  ros__parameters:
    smoothing_frequency: 50.0
    feedback: OPEN_LOOP
    # With no command for this long it brakes, which is what stops a robot whose agent has died.
    velocity_timeout: 0.25
    # Wider than the scenario's limits, or the agent's feedback would be cut off.
    max_velocity: [0.5, 0.0, 3.0]
    min_velocity: [-0.5, 0.0, -3.0]
    max_accel: [2.5, 0.0, 30.0]
    max_decel: [-2.5, 0.0, -30.0]

collision_monitor:
  ros__parameters:
    base_frame_id: base_footprint
    odom_frame_id: odom
    cmd_vel_in_topic: cmd_vel_smoothed
    cmd_vel_out_topic: cmd_vel
    state_topic: collision_monitor_state
    transform_tolerance: 0.2
    source_timeout: 1.0  # with no scan for this long, the robot stops
    # True would wait for each command's own transform, and hold up the commands that brake.
    base_shift_correction: false
    observation_sources: [scan]
    scan: {type: scan, topic: scan}
    # A stop circle also forbids driving away, and traps a robot beside a wall. This zone lies only
    # where the robot is going. The first entry whose range holds the command is used.
    polygons: [stop]
    stop:
      type: velocity_polygon
      action_type: stop
      min_points: 3
      holonomic: false
      velocity_polygons: [turning, forward, backward]
      turning:
        points: "[[0.05, 0.05], [0.05, -0.05], [-0.05, -0.05], [-0.05, 0.05]]"
        linear_min: -0.005
        linear_max: 0.005
        theta_min: -10.0
        theta_max: 10.0
      forward:
        points: "[[0.22, 0.11], [0.22, -0.11], [0.0, -0.11], [0.0, 0.11]]"
        linear_min: 0.0
        linear_max: 10.0
        theta_min: -10.0
        theta_max: 10.0
      backward:
        points: "[[0.0, 0.11], [0.0, -0.11], [-0.24, -0.11], [-0.24, 0.11]]"
        linear_min: -10.0
        linear_max: 0.0
        theta_min: -10.0
        theta_max: 10.0

amcl:
  ros__parameters:
    base_frame_id: base_footprint
    odom_frame_id: odom
    global_frame_id: map
    scan_topic: scan
    robot_model_type: nav2_amcl::DifferentialMotionModel
