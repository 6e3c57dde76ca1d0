# SPDX-License-Identifier: GPL-3.0-or-later
# One CppUnit program, qa_<area>, from the qa_*.cc files of each directory of the core.
pkg_check_modules(TESTS_NEED REQUIRED IMPORTED_TARGET cppunit itpp)
add_library(stbc_test_main OBJECT main.cc)
target_link_libraries(stbc_test_main PUBLIC PkgConfig::TESTS_NEED)

file(GLOB tests CONFIGURE_DEPENDS ../core/*/qa_*.cc)
foreach(test IN LISTS tests)
    string(REGEX REPLACE ".*/([^/]+)/[^/]+$" "qa_\\1" program ${test})
    if(NOT TARGET ${program})
        add_executable(${program})
        target_link_libraries(${program} PRIVATE stbc_test_main stbc_objects)
        target_include_directories(${program} PRIVATE ..)
        target_compile_options(${program} PRIVATE -O1)
        set_target_properties(${program} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
        add_test(NAME ${program} COMMAND ${program})
    endif()
    target_sources(${program} PRIVATE ${test})
endforeach()

# The example is a project of its own. This target gives the linter its compile command.
add_executable(diversity EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/examples/c/diversity.c)
target_link_libraries(diversity PRIVATE stbc)
