dt: 1
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions:
  office:
    center: [1.8, 1.2]
    size: [1.2, 1.2]
  kitchen:
    center: [10.2, 10.8]
    size: [1.2, 1.2]
defaults: {max_speed: 0.5, max_accel: 0.5, radius: 0.18}
robots:
  a:
    start: [5, 6]
tasks:
  a_kitchen: eventually[0,200s] a in kitchen
  stay: eventually[0,200s] (a in office until[20s,20s] true)
simulation: {steps: 700}
