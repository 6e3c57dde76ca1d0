# SPDX-License-Identifier: GPL-3.0-or-later
# The stbc command. Each copy knows the way from itself to its package, so it needs no environment.
function(configure_command from packages output)
    file(RELATIVE_PATH STBC_PACKAGES_FROM_COMMAND ${from} ${packages})
    configure_file(stbc.in ${output} @ONLY)
endfunction()

get_filename_component(site ${STBC_PYTHON_SITE} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
configure_command(${CMAKE_INSTALL_FULL_BINDIR} ${site} installed/stbc)
configure_command(${PROJECT_BINARY_DIR}/bin ${PROJECT_BINARY_DIR}/python ${PROJECT_BINARY_DIR}/bin/stbc)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/installed/stbc TYPE BIN)
