# SPDX-License-Identifier: GPL-3.0-or-later
# One libFuzzer program from each fuzz_*.c.
file(GLOB harnesses CONFIGURE_DEPENDS fuzz_*.c)
foreach(harness IN LISTS harnesses)
    get_filename_component(program ${harness} NAME_WE)
    add_executable(${program} ${harness})
    target_link_libraries(${program} PRIVATE stbc_objects)
    target_link_options(${program} PRIVATE -fsanitize=fuzzer)
    set_target_properties(${program} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
endforeach()
