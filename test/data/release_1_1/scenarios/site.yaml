# site.yaml
dt: 0.5
workspace: {x: [0, 6], y: [0, 4]}  # with your own map, write in its place: map: lab.yaml
regions:
  desk: {center: [1, 1], size: [0.8, 0.8]}
  door: {center: [5, 3], size: [0.8, 0.8]}

defaults:
  top_speed: 0.22  # a Burger's
  max_accel: 0.5
  radius: 0.15
  max_tracking_error: 0.1
  ros:
    drive: differential
    look_ahead: 0.1
    max_turn_rate: 2.8
    rate: 20
    command: twist_stamped
    origin: tf

robots:
  burger:
    start: [1, 1]
    ros: {state_topic: /odom, command_topic: /cmd_vel_smoothed}

groups: {rooms: [desk, door]}
tasks:
  patrol: eventually[0,2min] burger in each(rooms)

planner: {time_margin: 10}
faults: {stopping_room: true, on_silence: brake}
