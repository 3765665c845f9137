# Three patrols with loops that share no factor, and then a task for all three robots.
defaults: {max_accel: 1, max_speed: 1, radius: 0.0}
dt: 0.25
groups:
  g: [a, b, c]
regions:
  an:
    center: [20, 40]
    size: [2, 2]
  as:
    center: [20, 3]
    size: [2, 2]
  bn:
    center: [70, 45]
    size: [2, 2]
  bs:
    center: [70, 3]
    size: [2, 2]
  cn:
    center: [120, 50]
    size: [2, 2]
  cs:
    center: [120, 3]
    size: [2, 2]
robots:
  a:
    start: [20, 5]
  b:
    start: [70, 5]
  c:
    start: [120, 5]
simulation:
  changes: {5: coprime_1.yaml}
  steps: 30
tasks: {an: 'eventually[0,101s] a in an', as: 'eventually[0,101s] a in as', bn: 'eventually[0,113s]
    b in bn', bs: 'eventually[0,113s] b in bs', cn: 'eventually[0,127s] c in cn',
  cs: 'eventually[0,127s] c in cs'}
workspace:
  x: [0, 150]
  y: [0, 50]
