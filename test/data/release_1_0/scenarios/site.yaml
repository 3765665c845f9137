# site.yaml
dt: 0.25
workspace: {x: [0, 5], y: [0, 4]}
regions:
  desk: {center: [1, 1], size: [1.2, 1.2]}
  door: {center: [4, 1], size: [1.2, 1.2]}
  shelf: {center: [1, 3], size: [1.2, 1.2]}
  window: {center: [4, 3], size: [1.2, 1.2]}

defaults:
  max_accel: 1
  max_speed: 0.8
  radius: 0.2
  max_tracking_error: 0.1
  ros: {sim_noise: 0.003, sim_delay: 0.02, sim_lag: 0.05}

robots:
  base:  # its odometry starts at zero, at (1, 1) in the world
    start: [1, 1]
    ros: {command: twist_stamped, drive: differential, look_ahead: 0.2, origin: [1, 1, 0]}
  omni:  # seen by motion capture
    start: [4, 3]
    ros: {state: pose, state_topic: "/mocap/{robot}/pose", command: twist}

tasks:
  desk: eventually[0,12s] base in desk
  door: eventually[0,12s] base in door
  shelf: eventually[0,12s] omni in shelf
  window: eventually[0,12s] omni in window

faults: {on_silence: brake}
