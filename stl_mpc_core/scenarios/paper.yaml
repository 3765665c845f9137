# The example of the paper, by its own scheme: problem (9) as a MILP at every turn.
# The one change is the input limit. No loop through these starts exists with the paper's 20, or
# with 24.
version: 1
dt: 0.1
workspace: {x: [0, 10], y: [0, 10]}

regions:
  north: {center: [5, 9], size: [2, 2]}
  west: {center: [1, 5], size: [2, 2]}
  north_east: {center: [8, 8], size: [2, 2]}
  south_west: {center: [2, 2], size: [2, 2]}
  east: {center: [9, 5], size: [2, 2]}
  south: {center: [5, 1], size: [2, 2]}

defaults: {model: double_integrator, max_accel: 25}

robots:
  r1: {start: [1, 9]}
  r2: {start: [5, 5]}
  r3: {start: [9, 1]}

tasks:
  r1_north: eventually[10,30] r1 in north
  r1_west: eventually[10,30] r1 in west
  r2_north_east: eventually[10,30] r2 in north_east
  r2_south_west: eventually[10,30] r2 in south_west
  r3_east: eventually[10,30] r3 in east
  r3_south: eventually[10,30] r3 in south
  r1_r2_apart: always[0,30] dist_inf(r1, r2) >= 0.1
  r2_r3_apart: always[0,30] dist_inf(r2, r3) >= 0.1

planner:
  terminal: controllable_set
  schedule: round_robin
  search: exact
  margin: 0
  time_limit: 1  # a solve then returns its best; the summary says how many were proved optimal
simulation: {steps: 130}
