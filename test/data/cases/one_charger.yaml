dt: 1
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions:
  office:
    center: [1.8, 1.2]
    size: [1.2, 1.2]
  store:
    center: [12.4, 0.9]
    size: [1.2, 1.2]
  kitchen:
    center: [10.2, 10.8]
    size: [1.2, 1.2]
  servers:
    center: [16.7, 10.8]
    size: [1.2, 1.2]
  dock:
    center: [2.5, 6]
    size: [1.2, 1.2]
defaults: {max_speed: 0.5, max_accel: 0.5, radius: 0.18}
robots:
  a:
    start: [5, 6]
  b:
    start: [9, 6]
  c:
    start: [13, 6]
groups:
  crew: [a, b, c]
tasks:
  a_charges: eventually[0,300s] always[0,60s] a in dock
  b_charges: eventually[0,300s] always[0,60s] b in dock
  c_charges: eventually[0,300s] always[0,60s] c in dock
  one_at_a_time: count(crew in dock) <= 1
  office: eventually[0,200s] any(crew) in office
  store: eventually[0,200s] any(crew) in store
  kitchen: eventually[0,200s] any(crew) in kitchen
  servers: eventually[0,200s] any(crew) in servers
simulation: {steps: 700}
