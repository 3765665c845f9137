dt: 1
map: ../scenarios/maps/building.yaml
regions: {west: [3, 6], east: [9, 6], hall: [6, 6], dock: [0.9, 5.4]}
robots:
  ada: {start: [5, 6], max_speed: 0.8, max_accel: 0.8, radius: 0.18,
        battery: {lasts: 1h, charges_in: 5min, docks: dock}}
signals: {alarm: {}}
tasks:
  east: eventually[0,40s] ada in east
  answer: alarm -> eventually[0,20s] ada in hall
once: {errand: "eventually[0,15s] ada in hall"}
