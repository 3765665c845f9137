# Change 3.
defaults:
  battery: {charges_in: 60, docks: dock, lasts: 900}
  max_accel: 0.8
  max_speed: 0.8
  radius: 0.18
  sensor_range: 3.5
dt: 0.5
faults: {stopping_room: false}
groups:
  guards: [ada, ben, cyd]
  rooms: [workshop, store, office]
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
obstacles:
  box2:
    center: [15, 5.3]
    size: [0.5, 0.5]
priorities: {answer: 1}
regions:
  dock:
    center: [0.8, 5.3]
    size: [0.6, 0.6]
  doorway:
    x: [2.4, 4]
    y: [4.2, 4.8]
  kitchen:
    center: [10.2, 10.8]
    size: [1.2, 1.2]
  library:
    center: [4.9, 11]
    size: [1.2, 1.2]
  office:
    center: [1.8, 1.2]
    size: [1.2, 1.2]
  store:
    center: [12.4, 0.9]
    size: [1.2, 1.2]
  studio:
    center: [6.2, 1.4]
    size: [1.2, 1.2]
  vault:
    center: [16.7, 10.8]
    size: [1.2, 1.2]
  workshop:
    center: [16.9, 1.2]
    size: [1.2, 1.2]
robots:
  ada:
    battery: {level: 0.81}
    start: [5, 6]
  ben:
    battery: {level: 0.95}
    start: [9, 6]
  cyd:
    battery: {level: 0.84}
    start: [13, 6]
signals:
  alarm: {}
  shut: {}
tasks: {answer: 'alarm -> eventually[0,60s] any(guards) in vault', door: shut -> not
    each(guards) in doorway, patrol: 'eventually[0,150s] any(guards) in each(rooms)'}
