# Two differential drives with lidars. A pallet that is on no map blocks the office's door.
dt: 0.5
map: ../stl_mpc_core/scenarios/maps/building.yaml

regions:
  office: {center: [1.8, 1.2], size: [1.2, 1.2]}
  library: {center: [4.9, 11], size: [1.2, 1.2]}
  kitchen: {center: [10.2, 10.8], size: [1.2, 1.2]}
  store: {center: [12.4, 0.9], size: [1.2, 1.2]}

defaults:
  top_speed: 0.6
  max_accel: 0.8
  radius: 0.18
  max_tracking_error: 0.12
  sensor_range: 3.5
  ros:
    command: twist_stamped
    drive: differential
    look_ahead: 0.12
    max_turn_rate: 2.8
    rate: 20
    origin: {topic: "{robot}/amcl_pose"}

robots:
  ada: {start: [5, 6]}
  ben: {start: [10, 6]}

groups:
  guards: [ada, ben]
  rooms: [office, library, kitchen, store]

tasks:
  patrol: eventually[0,140s] any(guards) in each(rooms)

planner: {time_margin: 20}
faults: {stopping_room: true}

simulation:
  clutter: {pallet: {x: [2.4, 4], y: [4.2, 5]}}
