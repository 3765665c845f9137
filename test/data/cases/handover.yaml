dt: 1
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions:
  store:
    center: [12.4, 0.9]
    size: [1.2, 1.2]
  library:
    center: [4.9, 11]
    size: [1.2, 1.2]
defaults: {max_speed: 0.5, max_accel: 0.5, radius: 0.18}
robots:
  a:
    start: [5, 6]
  b:
    start: [9, 6]
tasks:
  relay: eventually[0,300s] (a in store and eventually[0,120s] (dist(a, b) <= 1 and eventually[0,120s] b in library))
simulation: {steps: 700}
