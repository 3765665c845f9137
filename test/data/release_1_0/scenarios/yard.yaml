# yard.yaml
version: 1
dt: 0.25
workspace: {x: [0, 8], y: [0, 5]}

regions:
  west_gate: {center: [1, 2.5], size: [1, 2]}
  east_gate: {center: [7, 2.5], size: [1, 2]}
  charger: {x: [3.5, 4.5], y: [0, 1]}
  office: {center: [6, 4.4], size: [1, 1]}

obstacles:
  shed: {polygon: [[3.3, 2], [4.7, 2], [4, 3.2]]}

defaults: {max_accel: 3, max_speed: 2.5, radius: 0.2}

robots:
  ada: {start: [1, 2.5]}
  bo: {start: [7, 1]}

tasks:
  west: eventually[0,8s] ada in west_gate
  east: eventually[0,8s] ada in east_gate
  recharge: eventually[0,8s] always[0,1s] bo in charger
  office: eventually[0,8s] (ada in office or bo in office)

simulation: {steps: 100}
# add to yard.yaml
planner: {margin: 0.1}
once:
  briefing: eventually[0,4s] dist(ada, bo) <= 1
