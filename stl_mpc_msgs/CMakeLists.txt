cmake_minimum_required(VERSION 3.16)
project(stl_mpc_msgs)

find_package(action_msgs REQUIRED)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  action/Job.action
  msg/ActiveSet.msg
  msg/Conditions.msg
  msg/Directive.msg
  msg/Grant.msg
  msg/Mission.msg
  msg/Pause.msg
  msg/Stop.msg
  msg/Plan.msg
  msg/Robustness.msg
  msg/SimulatedTick.msg
  msg/Trajectory.msg
  msg/Visit.msg
  srv/EndStop.srv
  srv/Update.srv
  DEPENDENCIES action_msgs std_msgs
)

# rosidl exports the include folder of NumPy, which CMake refuses if it is in the checkout's .env.
set(bindings ${PROJECT_NAME}__rosidl_generator_py)
if(TARGET ${bindings})
  set_property(TARGET ${bindings} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "")
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
