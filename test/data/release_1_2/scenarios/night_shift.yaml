# Three guards patrol, answer an alarm, wait for a door, and take turns at one dock.
version: 1
dt: 0.5
map: maps/building.yaml

regions:
  office: {center: [1.8, 1.2], size: [1.2, 1.2]}
  studio: {center: [6.2, 1.4], size: [1.2, 1.2]}
  store: {center: [12.4, 0.9], size: [1.2, 1.2]}
  library: {center: [4.9, 11], size: [1.2, 1.2]}
  vault: {center: [16.7, 10.8], size: [1.2, 1.2]}
  doorway: {x: [2.4, 4], y: [4.2, 4.8]}
  dock: {center: [0.8, 5.3], size: [0.6, 0.6]}

defaults:
  {max_speed: 0.8, max_accel: 0.8, radius: 0.18, sensor_range: 3.5,
   battery: {lasts: 15min, charges_in: 90s, docks: dock}}

robots:
  ada: {start: [5, 6]}
  ben: {start: [9, 6], battery: {level: 0.7}}
  cyd: {start: [13, 6], battery: {level: 0.35}}

groups:
  guards: [ada, ben, cyd]
  rooms: [office, studio, store, library]

signals: {alarm: {}, door_open: {initial: true}}

tasks:
  patrol: eventually[0,2min] any(guards) in each(rooms)
  answer: alarm -> eventually[0,45s] any(guards) in vault
  door: not door_open -> not each(guards) in doorway

priorities: {answer: 1}

simulation:
  steps: 400
  signals: {alarm: [60, 64], door_open: [[0, 150], [300, 100000]]}
  clutter: {pallet: {center: [11, 6.2], size: [0.8, 1.0], during: [20, 330]}}
