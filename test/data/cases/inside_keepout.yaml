# The robot starts 0.1 m inside a keep-out.
dt: 0.5
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions: {office: [1.8, 1.2], lobby: [15, 6], wet: {x: [4, 6], y: [5, 7]}}
robots: {ada: {start: [4.1, 6], top_speed: 0.7, max_accel: 0.8, radius: 0.2}}
groups: {rooms: [office, lobby]}
tasks: {patrol: "eventually[0,2min] ada in each(rooms)", dry: not ada in wet}
simulation: {steps: 300}
