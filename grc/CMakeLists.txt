# SPDX-License-Identifier: GPL-3.0-or-later
# Block definitions for Companion, with their lists of names taken from the built module.
file(GLOB templates CONFIGURE_DEPENDS *.block.yml.in)
file(GLOB parts CONFIGURE_DEPENDS parts/*.yml.in)
set(blocks ${CMAKE_CURRENT_BINARY_DIR}/blocks)
add_custom_command(
    OUTPUT blocks.stamp
    COMMAND ${CMAKE_COMMAND} -E env PYTHONPATH=${PROJECT_BINARY_DIR}/python
            ${STBC_PYTHON} -B ${CMAKE_CURRENT_SOURCE_DIR}/generate.py ${blocks} ${templates}
    COMMAND ${CMAKE_COMMAND} -E touch blocks.stamp
    DEPENDS generate.py ${templates} ${parts} stbc stbc_python
    COMMENT "Writing the GRC blocks")
add_custom_target(grc_blocks ALL DEPENDS blocks.stamp)
install(DIRECTORY ${blocks}/ DESTINATION ${STBC_GRC_INSTALL_DIR})
