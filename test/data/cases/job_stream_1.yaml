# With 2 jobs.
dt: 0.5
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions: {r1: [1.8, 1.2], r2: [6.2, 1.4], r3: [4.9, 11], r4: [3, 6], r5: [7.5, 9]}
defaults: {top_speed: 0.7, max_accel: 0.8, radius: 0.2}
robots: {ada: {start: [5, 6]}, ben: {start: [10, 6]}, cyd: {start: [15, 6]}}
groups: {crew: [ada, ben, cyd]}
once:
  j1: eventually[0,2min] (always[0,10s] some(crew) in r1 and eventually[10s,1min] always[0,10s] some(crew) in r3)
  j2: eventually[0,2min] (always[0,10s] some(crew) in r2 and eventually[10s,1min] always[0,10s] some(crew) in r5)
