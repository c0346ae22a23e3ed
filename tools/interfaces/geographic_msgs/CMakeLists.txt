cmake_minimum_required(VERSION 3.20)
project(geographic_msgs)
set(DEPENDENCIES geometry_msgs)
include(../generate.cmake)
