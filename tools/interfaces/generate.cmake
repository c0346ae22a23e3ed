# Generates a package's messages and services for Python. Set DEPENDENCIES, then include this.
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(dependency service_msgs ${DEPENDENCIES})
  find_package(${dependency} REQUIRED)
endforeach()

# The wheels name an include folder of the machine that built them, and CMake refuses that.
get_directory_property(targets IMPORTED_TARGETS)
list(FILTER targets INCLUDE REGEX "generator_py$")
set_property(TARGET ${targets} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "")

# rclpy loads no C++ type support, which would take most of the time.
list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "^rosidl_[a-z_]*_cpp:")

file(GLOB definitions RELATIVE ${PROJECT_SOURCE_DIR} msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${definitions} DEPENDENCIES ${DEPENDENCIES})

ament_export_dependencies(rosidl_default_runtime)
ament_package()
