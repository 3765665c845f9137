dt: 0.5
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions:
  office: {center: [1.8, 1.2], size: [1.2, 1.2]}
  studio: {center: [6.2, 1.4], size: [1.2, 1.2]}
  store: {center: [12.4, 0.9], size: [1.2, 1.2]}
  workshop: {center: [16.9, 1.2], size: [1.2, 1.2]}
  library: {center: [4.9, 11.0], size: [1.2, 1.2]}
  kitchen: {center: [10.2, 10.8], size: [1.2, 1.2]}
  servers: {center: [16.7, 10.8], size: [1.2, 1.2]}
defaults: {top_speed: 0.6, max_accel: 0.8, radius: 0.18, max_tracking_error: 0.12}
robots:
  ada: {start: [5, 6]}
  ben: {start: [7.5, 6]}
  cyd: {start: [10, 6]}
  dot: {start: [12.5, 6]}
groups: {guards: [ada, ben, cyd, dot], rooms: [office, studio, store, workshop, library, kitchen, servers]}
tasks:
  patrol: eventually[0,120s] any(guards) in each(rooms)
planner: {time_margin: 15}
faults: {stopping_room: true}
simulation: {steps: 660, holds: {ada: [185, 195], ben: [222, 248], cyd: [44, 52], dot: [294, 303]}}
