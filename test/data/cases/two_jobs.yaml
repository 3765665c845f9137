dt: 1
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions:
  office:
    center: [1.8, 1.2]
    size: [1.2, 1.2]
  workshop:
    center: [16.9, 1.2]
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
  b:
    start: [9, 6]
once:
  first: ((eventually[0,40s] (a in office and eventually[0,45s] a in library)) or (eventually[0,40s] (b in office and eventually[0,45s] b in library)))
  second: ((eventually[0,40s] (a in workshop and eventually[0,45s] a in servers)) or (eventually[0,40s] (b in workshop and eventually[0,45s] b in servers)))
simulation: {steps: 700}
