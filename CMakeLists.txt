cmake_minimum_required(VERSION 3.16)
project(vlp_localizer)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# CMake refuses to export an include folder inside the source, as NumPy's is in a venv in the checkout.
set(bindings ${PROJECT_NAME}__rosidl_generator_py)
if(TARGET ${bindings})
  get_property(includes TARGET ${bindings} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
  set_property(TARGET ${bindings} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "$<BUILD_INTERFACE:${includes}>")
endif()

# rosidl has already installed a Python package of this name, with its own __init__.py, and
# ament_python_install_package refuses a second one. So our modules are put into it one by one.
file(GLOB_RECURSE modules FOLLOW_SYMLINKS RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS ${PROJECT_NAME}/*)
list(FILTER modules EXCLUDE REGEX "__pycache__|^${PROJECT_NAME}/__init__\\.py$")
foreach(module ${modules})
  get_filename_component(folder "${module}" DIRECTORY)
  install(FILES "${module}" DESTINATION "${PYTHON_INSTALL_DIR}/${folder}")
endforeach()

file(GLOB executables CONFIGURE_DEPENDS scripts/*)
install(PROGRAMS ${executables} DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/vlp DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME})

ament_export_dependencies(rosidl_default_runtime)
ament_package()
