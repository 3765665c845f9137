# Stand for two hours, and then drive 10 m.
dt: 0.5
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions: {home: [5, 6], gate: [15, 6]}
robots: {ada: {start: [5, 6], top_speed: 0.7, max_accel: 0.8, radius: 0.2}}
once:
  wait: always[0,2h] ada in home
  go: eventually[2h,122min] ada in gate
simulation: {steps: 200}
