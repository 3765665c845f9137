# Three Crazyflies under motion capture, whose ways cross over a pillar.
dt: 0.25
workspace: {x: [0, 5], y: [0, 5], z: [0.3, 2.5]}

regions:
  west: {center: [0.8, 2.5, 1], size: [1, 1, 1]}
  east: {center: [4.2, 2.5, 1], size: [1, 1, 1]}
  south: {center: [2.5, 0.8, 1], size: [1, 1, 1]}
  north: {center: [2.5, 4.2, 1.8], size: [1, 1, 1]}
  low: {center: [1, 1, 0.8], size: [1, 1, 1]}
  high: {center: [4, 4, 2], size: [1, 1, 1]}

obstacles:
  pillar: {center: [2.5, 2.5], radius: 0.25, z: [0, 1.2]}

defaults:
  max_speed: 1.5
  max_accel: 2
  max_jerk: 4
  radius: 0.1
  max_tracking_error: 0.15
  ros: {state: pose, command: setpoint}

robots:
  cf1: {start: [0.8, 2.5, 1]}
  cf2: {start: [2.5, 0.8, 1]}
  cf3: {start: [1, 1, 0.8]}

tasks:
  cf1: eventually[0,12s] cf1 in west and eventually[0,12s] cf1 in east
  cf2: eventually[0,12s] cf2 in south and eventually[0,12s] cf2 in north
  cf3: eventually[0,12s] cf3 in low and eventually[0,12s] cf3 in high
