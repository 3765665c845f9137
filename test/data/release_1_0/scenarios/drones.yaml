# Three drones inspect a mast and a roof, flying over a wall and around each other.
version: 1
dt: 0.25
workspace: {x: [0, 8], y: [0, 6], z: [0.3, 4]}

regions:
  pad: {center: [1, 1, 0.6], size: [1, 1, 0.6]}
  roof: {center: [6.5, 4.5, 2.5], size: [1.2, 1.2, 0.8]}
  mast: {center: [1.5, 5, 3.2], size: [1, 1, 1]}
  yard: {polygon: [[5.5, 0.4], [7.6, 0.4], [6.8, 2]], z: [0.5, 1.5]}

obstacles:
  wall: {x: [3.8, 4.2], y: [0, 6], z: [0, 1.8]}

defaults: {max_accel: 4, max_speed: 3, radius: 0.2}

robots:
  alpha: {start: [1, 1, 0.6]}
  bravo: {start: [6.6, 1, 1]}
  chase: {start: [2.5, 2.5, 1]}

tasks:
  alpha_pad: eventually[0,8s] alpha in pad
  alpha_roof: eventually[0,8s] alpha in roof
  bravo_yard: eventually[0,8s] bravo in yard
  bravo_mast: eventually[0,8s] bravo in mast
  relay_link: eventually[0,8s] dist(chase, alpha) <= 1.5

simulation: {steps: 100}
