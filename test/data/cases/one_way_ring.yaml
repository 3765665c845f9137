# Two one-way aisles round a rack. A lap takes about 70 s.
dt: 0.5
workspace: {x: [0, 14], y: [0, 8]}
obstacles: {rack: {x: [1.5, 12.5], y: [1.5, 6.5]}}
regions:
  south: {x: [1.5, 12.5], y: [-1, 1.5]}
  north: {x: [1.5, 12.5], y: [6.5, 9]}
  load: [4, 0.7]
  drop: [10, 0.7]
defaults: {top_speed: 0.7, max_accel: 0.8, radius: 0.2}
robots: {ada: {start: [0.7, 2]}, ben: {start: [0.7, 5]}}
groups: {crew: [ada, ben], stops: [load, drop]}
tasks:
  serve: eventually[0,2min] each(crew) in each(stops)
  a_s: ada in south -> ada.vx >= -0.01
  a_n: ada in north -> ada.vx <= 0.01
  b_s: ben in south -> ben.vx >= -0.01
  b_n: ben in north -> ben.vx <= 0.01
simulation: {steps: 260}
