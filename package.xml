<?xml version="1.0"?>
<package format="3">
  <name>stl_mpc</name>
  <version>1.3.0</version>
  <description>Distributed MPC for robot fleets under recurring Signal Temporal Logic tasks.</description>
  <maintainer email="maintainers@example.invalid">The stl_mpc developers</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>ament_cmake_python</buildtool_depend>
  <!-- stl_mpc_msgs is built as part of this package. -->
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>action_msgs</depend>
  <depend>std_msgs</depend>

  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>builtin_interfaces</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>rosidl_default_runtime</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>tf2_ros_py</exec_depend>
  <exec_depend>tf2_ros</exec_depend>
  <exec_depend>trajectory_msgs</exec_depend>
  <exec_depend>unique_identifier_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <!-- An agent needs none of these. With STL_MPC_AGENT_ONLY=1, rosdep leaves them out. -->
  <exec_depend condition="$STL_MPC_AGENT_ONLY != 1">nav2_amcl</exec_depend>
  <exec_depend condition="$STL_MPC_AGENT_ONLY != 1">nav2_collision_monitor</exec_depend>
  <exec_depend condition="$STL_MPC_AGENT_ONLY != 1">nav2_lifecycle_manager</exec_depend>
  <exec_depend condition="$STL_MPC_AGENT_ONLY != 1">nav2_map_server</exec_depend>
  <exec_depend condition="$STL_MPC_AGENT_ONLY != 1">nav2_velocity_smoother</exec_depend>
  <exec_depend condition="$STL_MPC_AGENT_ONLY != 1">rviz2</exec_depend>

  <!-- highspy has no rosdep key. ARM needs it, and elsewhere turns are slower without it. -->
  <exec_depend>casadi-pip</exec_depend>
  <exec_depend>python3-aiohttp</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pil</exec_depend>
  <exec_depend>python3-rosbags-pip</exec_depend>
  <exec_depend>python3-ruamel.yaml</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-yaml</exec_depend>

  <test_depend>ament_cmake_pytest</test_depend>
  <test_depend>python3-jsonschema</test_depend>
  <test_depend>python3-psutil</test_depend>
  <test_depend>python3-pytest</test_depend>
  <test_depend>python3-selenium</test_depend>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
