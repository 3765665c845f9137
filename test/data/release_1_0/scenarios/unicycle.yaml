# Nonlinear dynamics: a wheeled robot patrols two gates. It runs on Bonmin.
version: 1
dt: 0.5
workspace: {x: [0, 6], y: [0, 4]}

regions:
  left: {center: [1.5, 2], size: [1.2, 1.2]}
  right: {center: [4.5, 2], size: [1.2, 1.2]}

robots:
  rover:
    model: unicycle
    start: {x: 3, y: 1, theta: 0}
    limits: {v: [-1.5, 1.5], omega: [-1.5, 1.5]}

tasks:
  left_gate: eventually[0,6s] rover in left
  right_gate: eventually[0,6s] rover in right

simulation: {steps: 40}
