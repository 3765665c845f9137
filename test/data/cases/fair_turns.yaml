dt: 1
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions:
  office:
    center: [1.8, 1.2]
    size: [1.2, 1.2]
  library:
    center: [4.9, 11]
    size: [1.2, 1.2]
  servers:
    center: [16.7, 10.8]
    size: [1.2, 1.2]
defaults: {max_speed: 0.5, max_accel: 0.5, radius: 0.18}
robots:
  a:
    start: [5, 6]
tasks:
  a_office: eventually[0,160s] a in office
  a_servers: eventually[0,300s] a in servers
  fair: (a in office and next not a in office) -> next ((not a in office) until[0,300s] a in library)
simulation: {steps: 700}
