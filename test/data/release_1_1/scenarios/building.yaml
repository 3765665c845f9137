# Four robots patrol seven rooms of an office floor, and share the work out themselves.
version: 1
dt: 0.5
map: maps/building.yaml

regions:
  office: {center: [1.8, 1.2], size: [1.2, 1.2]}
  studio: {center: [6.2, 1.4], size: [1.2, 1.2]}
  store: {center: [12.4, 0.9], size: [1.2, 1.2]}
  workshop: {center: [16.9, 1.2], size: [1.2, 1.2]}
  library: {center: [4.9, 11], size: [1.2, 1.2]}
  kitchen: {center: [10.2, 10.8], size: [1.2, 1.2]}
  servers: {center: [16.7, 10.8], size: [1.2, 1.2]}

defaults: {max_speed: 0.5, max_accel: 0.8, radius: 0.18}

robots:
  ada: {start: [5, 6]}
  ben: {start: [7.5, 6]}
  cyd: {start: [10, 6]}
  dot: {start: [12.5, 6]}

groups:
  guards: [ada, ben, cyd, dot]
  rooms: [office, studio, store, workshop, library, kitchen, servers]

tasks:
  patrol: eventually[0,100s] any(guards) in each(rooms)

simulation: {steps: 240}
