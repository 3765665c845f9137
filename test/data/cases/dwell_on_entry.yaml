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
  a_office: eventually[0,240s] a in office
  a_kitchen: eventually[0,240s] a in kitchen
  stay: (not a in kitchen and next a in kitchen) -> next always[0,60s] a in kitchen
simulation: {steps: 700}
