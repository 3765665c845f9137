dt: 0.5
workspace: {x: [0, 6], y: [0, 4]}
regions: {left: {x: [1, 2], y: [1, 3]}, right: {x: [4, 5], y: [1, 3]}, top: {x: [2.5, 3.5], y: [3, 4]}}
defaults: {max_accel: 3, radius: 0.1}
robots: {a: {start: [3, 2]}, b: {start: [5.5, 0.5]}}
tasks: {left: "eventually[0,12] a in left", top: "eventually[0,12] a in top"}
once: {job: "eventually[0,15] b in right"}
