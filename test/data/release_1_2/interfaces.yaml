# What the manual of 1.2.0 adds, for a fleet with a map and a robot named ada.
names: [Signal]
launch_arguments: [trace_limit, state, console, console_host, console_port]
topics:
  /ada/visit: stl_mpc_msgs/msg/Visit
  /conditions: stl_mpc_msgs/msg/Conditions
services:
  /ada/hand_over: std_srvs/srv/Trigger
  /ada/take_back: std_srvs/srv/Trigger
