# A stay of four minutes, which needs a charge before it.
dt: 0.5
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions: {ward: [6.2, 1.4], dock: [0.9, 5.4]}
robots: {ada: {start: [3, 6], top_speed: 0.7, max_accel: 0.8, radius: 0.2, battery: {lasts: 10min, charges_in: 2min, docks: dock, level: 0.4}}}
once: {mop: "eventually[0,10min] always[0,4min] ada in ward"}
simulation: {steps: 1800}
