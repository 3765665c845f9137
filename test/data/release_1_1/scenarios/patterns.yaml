# patterns.yaml
dt: 0.5
workspace: {x: [0, 8], y: [0, 4]}
regions:
  dock: {x: [0, 1], y: [0, 1]}
  gate: {x: [6, 7], y: [0, 1]}
  lane: {x: [3, 4], y: [0, 4]}
  key: {x: [0, 1], y: [3, 4]}
defaults: {max_accel: 3}
robots: {a: {start: [2, 1]}, b: {start: [2, 3]}}
groups: {crew: [a, b]}
formulas: {docked: "always[0,1s] a in dock"}

tasks:
  revisit: eventually[0,10s] a in gate
  dwell: eventually[0,10s] docked
  anyone: eventually[0,10s] any(crew) in key
  one_at_a_time: count(crew in key) <= 1
  respond: a in gate implies eventually[0,6s] a in dock
  slow_zone: a in lane -> abs(a.vx) <= 2.5
  keep_out: not b in gate
  meet: F[0,20] dist_inf(a, b) <= 1.5
once:
  key_first: not a in lane until[0,3s] b in key
