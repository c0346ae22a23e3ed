cmake_minimum_required(VERSION 3.20)
project(robot_localization)
set(DEPENDENCIES geographic_msgs geometry_msgs)
include(../generate.cmake)
