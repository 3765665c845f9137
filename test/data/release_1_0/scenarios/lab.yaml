# Three kinds of real robot. The simulator plays each one, with noise, delay and lag.
version: 1
dt: 0.25
workspace: {x: [0, 5], y: [0, 4]}

regions:
  desk: {center: [1, 1], size: [1.2, 1.2]}
  door: {center: [4, 1], size: [1.2, 1.2]}
  shelf: {center: [1, 3], size: [1.2, 1.2]}
  window: {center: [4, 3], size: [1.2, 1.2]}

defaults:
  max_accel: 1.2
  max_speed: 1
  radius: 0.15
  max_tracking_error: 0.1
  ros: {sim_noise: 0.003, sim_delay: 0.02, sim_lag: 0.05}

robots:
  turtle:  # a differential drive whose odometry starts at zero, facing along y
    start: [1, 1]
    ros:
      command: twist_stamped
      drive: differential
      look_ahead: 0.15
      origin: [1, 1, 1.5708]
      sim_yaw: 1.5708
  omni:
    start: [4, 1]
    ros: {command: twist, sim_yaw: 0.7}
  tracked:  # seen only by motion capture
    start: [4, 3]
    ros: {state: pose, command: setpoint}

tasks:
  turtle_desk: eventually[0,10s] turtle in desk
  turtle_shelf: eventually[0,10s] turtle in shelf
  omni_door: eventually[0,10s] omni in door
  omni_desk: eventually[0,10s] omni in desk
  tracked_window: eventually[0,10s] tracked in window
  tracked_shelf: eventually[0,10s] tracked in shelf

simulation: {steps: 100}
