# floor.yaml
version: 1
dt: 0.5
map: building.yaml
defaults: {top_speed: 0.8, max_accel: 1, radius: 0.2}
robots:
  ada: {start: [4, 6]}
  bo: {start: [9, 6]}
# add to floor.yaml
regions:
  office: {center: [2, 1.5], size: [1, 1]}
  library: {center: [1.5, 10], size: [1, 1]}
  kitchen: {center: [7.5, 10], radius: 0.6}
  store: {center: [11, 1], size: [1, 1]}
  lobby: {center: [15, 6], size: [1, 1]}
groups:
  guards: [ada, bo]
  rooms: [office, library, kitchen, store]
planner: {time_margin: 8}
faults: {stopping_room: true}
tasks:
  patrol: eventually[0,1min] any(guards) in each(rooms)
# add to floor.yaml
simulation: {steps: 200, holds: {ada: [30, 36]}}
# add to floor.yaml
once:
  parcel: eventually[0,1min] bo in lobby
