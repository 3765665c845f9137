dt: 1
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions:
  office:
    center: [1.8, 1.2]
    size: [1.2, 1.2]
  servers:
    center: [16.7, 10.8]
    size: [1.2, 1.2]
defaults: {max_speed: 0.5, max_accel: 0.5, radius: 0.18}
robots:
  a:
    start: [5, 6]
once:
  goal: eventually[0,200s] a in servers
  key: not ((not a in office) until[0,200s] a in servers)
simulation: {steps: 700}
