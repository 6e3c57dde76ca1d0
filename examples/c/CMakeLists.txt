# SPDX-License-Identifier: GPL-3.0-or-later
# A program of your own on the installed C library. Without CMake:
#     cc diversity.c $(pkg-config --cflags --libs stbc)
cmake_minimum_required(VERSION 3.18)
project(diversity LANGUAGES C)
find_package(stbc 1 REQUIRED)
add_executable(diversity diversity.c)
target_link_libraries(diversity PRIVATE stbc::stbc)
