# A robot patrols, and charges at a dock that it faces from a staging pose. See docking.py.
dt: 0.25
workspace: {x: [0, 6], y: [0, 4]}

regions:
  staging: {center: [1, 2], yaw: 3.14}
  shelf: [4.5, 2]

robots:
  ada:
    start: [2.5, 2]
    top_speed: 0.6
    max_accel: 0.8
    radius: 0.18
    battery: {lasts: 20min, charges_in: 20s, docks: staging, level: 0.19}
    ros: {drive: differential}

tasks:
  patrol: eventually[0,5min] ada in shelf

simulation: {steps: 240}
