cmake_minimum_required(VERSION 3.16)
project(stl_mpc)

# Colcon does not look inside a package for another one. This comes first, so that the messages'
# package inherits none of this one's ament state. Only one of the two may install as links.
set(AMENT_CMAKE_SYMLINK_INSTALL OFF)
add_subdirectory(stl_mpc_msgs)
unset(AMENT_CMAKE_SYMLINK_INSTALL)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)

ament_python_install_package(stl_mpc_core)
ament_python_install_package(stl_mpc_agent)
install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME})
install(PROGRAMS scripts/stl-mpc DESTINATION bin)
install(
  PROGRAMS scripts/agent scripts/monitor scripts/scheduler scripts/simulator scripts/stl-mpc
    scripts/console scripts/job scripts/update
  DESTINATION lib/${PROJECT_NAME}
)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(stl_mpc test TIMEOUT 1800)
endif()

ament_package()
