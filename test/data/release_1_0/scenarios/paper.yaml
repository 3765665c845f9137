# paper.yaml
dt: 0.5
workspace: {x: [0, 6], y: [0, 4]}
regions: {goal: {center: [4, 2], size: [1, 1]}}
robots: {r1: {start: [2, 2], max_accel: 3}}
tasks: {visit: "eventually[2,8] r1 in goal"}
planner: {terminal: controllable_set, search: exact, schedule: round_robin, margin: 0}
