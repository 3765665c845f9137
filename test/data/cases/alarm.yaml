dt: 1
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions:
  office: {center: [1.8, 1.2], size: [1.2, 1.2]}
  studio: {center: [6.2, 1.4], size: [1.2, 1.2]}
  store: {center: [12.4, 0.9], size: [1.2, 1.2]}
  workshop: {center: [16.9, 1.2], size: [1.2, 1.2]}
  library: {center: [4.9, 11.0], size: [1.2, 1.2]}
  kitchen: {center: [10.2, 10.8], size: [1.2, 1.2]}
  servers: {center: [16.7, 10.8], size: [1.2, 1.2]}
defaults: {max_speed: 0.5, max_accel: 0.5, radius: 0.18}
robots:
  ada: {start: [5, 6]}
  ben: {start: [9, 6]}
  cyd: {start: [13, 6]}
groups: {guards: [ada, ben, cyd], rooms: [office, studio, store, workshop, library, kitchen, servers]}
tasks:
  patrol: eventually[0,200s] any(guards) in each(rooms)
  answer: alarm -> eventually[0,60s] any(guards) in servers
signals: {alarm: {}}
priorities: {answer: 1}
simulation: {steps: 1000, signals: {alarm: [[70, 72], [400, 520]]}}
