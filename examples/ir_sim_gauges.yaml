# A robot that may not reverse reads two gauges, one of them behind a door.
dt: 0.5
map: ../stl_mpc_core/scenarios/maps/building.yaml

regions:
  boiler: {center: [2.4, 2.6], yaw: 3.14}
  meter: {center: [5.2, 5.8], yaw: -1.57}
  doorway: {x: [2.5, 3.9], y: [4.4, 4.6]}

doors:
  office_door: {region: doorway, opens_in: 2s}

robots:
  ada:
    start: [4, 6]
    top_speed: 0.6
    max_accel: 0.8
    radius: 0.18
    max_tracking_error: 0.12
    sensor_range: 3
    ros:
      command: twist_stamped
      drive: differential
      reverse: false
      look_ahead: 0.12
      max_turn_rate: 2.8
      rate: 20
      origin: {topic: "{robot}/amcl_pose"}

groups: {gauges: [boiler, meter]}

tasks:
  read: eventually[0,70s] always[0,3s] ada in each(gauges)
