# mixed.yaml
dt: 0.5
workspace: {x: [0, 6], y: [0, 4]}
regions:
  bay: {center: [5, 2], size: [1, 1]}
robots:
  walker: {model: single_integrator, max_speed: 1, start: [1, 1]}
  boat:
    start: [1, 3]
    limits: {port: [-2, 2], aft: [-2, 2]}
    model:
      states: [x, y, vx, vy]
      inputs: [port, aft]
      A: [[1, 0, 0.5, 0], [0, 1, 0, 0.5], [0, 0, 0.9, 0], [0, 0, 0, 0.9]]
      B: [[0, 0], [0, 0], [0.5, 0], [0, 0.5]]
tasks:
  bay: eventually[0,6s] boat in bay
  near: eventually[0,6s] dist_inf(walker, boat) <= 1
planner:
  cost: {input: 1, state: {y: 0.1}, reference: {y: 2}}
