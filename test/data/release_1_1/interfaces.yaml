# What the manual of 1.1.0 lists, for a fleet with a map and a robot named ada.
names: [Always, Constant, Eventually, Formula, FormulaError, In, InputError, LinearModel, NoPlanError,
  NonlinearModel, Run, Scenario, SetupError, StlMpcError, Until, all_of, any_of, at_least, dist,
  dist_inf, load_scenario, monitor, run, someday, state]
launch_arguments: [scenario, robot, sim, rviz, steps, out, agents, autostart, namespace, use_sim_time,
  solver, search]
topics:
  /active_set: stl_mpc_msgs/msg/ActiveSet
  /ada/directive: stl_mpc_msgs/msg/Directive
  /ada/plan: stl_mpc_msgs/msg/Plan
  /ada/status: stl_mpc_msgs/msg/Plan
  /ada/world_pose: geometry_msgs/msg/PoseStamped
  /ada/predicted_path: nav_msgs/msg/Path
  /ada/odom: nav_msgs/msg/Odometry
  /sim/ada/command: geometry_msgs/msg/AccelStamped
  /mission: stl_mpc_msgs/msg/Mission
  /mission_map: nav_msgs/msg/OccupancyGrid
  /robustness: stl_mpc_msgs/msg/Robustness
  /markers: visualization_msgs/msg/MarkerArray
  /simulated_tick: stl_mpc_msgs/msg/SimulatedTick
  /diagnostics: diagnostic_msgs/msg/DiagnosticArray
services:
  /start: std_srvs/srv/Trigger
  /pause: std_srvs/srv/Trigger
  /emergency_stop: std_srvs/srv/Trigger
  /resume: std_srvs/srv/Trigger
  /update: stl_mpc_msgs/srv/Update
  /ada/emergency_stop: std_srvs/srv/Trigger
  /ada/resume: std_srvs/srv/Trigger
