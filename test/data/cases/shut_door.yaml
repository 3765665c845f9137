# The only door is shut at the start, and is open for 20 s in each minute.
dt: 0.5
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions: {store: [1.8, 9], lobby: [12, 6], doorway: {x: [0.9, 2.7], y: [7.2, 7.9]}}
robots: {ada: {start: [5, 6], top_speed: 0.7, max_accel: 0.8, radius: 0.2}}
groups: {rooms: [store, lobby]}
signals: {open: {}}
tasks:
  patrol: eventually[0,4min] ada in each(rooms)
  door: not open -> not ada in doorway
simulation: {steps: 1000, signals: {open: [[60, 100], [180, 220], [300, 340], [420, 460], [540, 580], [660, 700], [780, 820], [900, 940]]}}
