# One robot starts under its reserve, 4 m from the dock.
dt: 0.5
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions: {office: [1.8, 1.2], lobby: [15, 6], dock: [0.9, 5.4]}
defaults: {top_speed: 0.7, max_accel: 0.8, radius: 0.2, battery: {lasts: 1h, charges_in: 10min, docks: dock}}
robots: {ada: {start: [5, 6], battery: {level: 0.12}}, ben: {start: [12, 6]}}
groups: {crew: [ada, ben], rooms: [office, lobby]}
tasks: {patrol: "eventually[0,2min] any(crew) in each(rooms)"}
simulation: {steps: 1500}
