# SPDX-License-Identifier: GPL-3.0-or-later
# The simulated UHD device. It sits in the Python package, which loads it along with UHD; it stays
# out of UHD's own module directories, so that no other program gets it unasked.
find_package(UHD 4.0 CONFIG QUIET)
if(NOT UHD_FOUND)
    message(WARNING "UHD 4 was not found, so the simulated USRP will not be built")
    return()
endif()

file(GLOB sources CONFIGURE_DEPENDS *.cc)
add_library(stbc-virtual-usrp MODULE ${sources})
target_include_directories(stbc-virtual-usrp SYSTEM PRIVATE ${UHD_INCLUDE_DIRS})
target_include_directories(stbc-virtual-usrp PRIVATE ..)
target_link_libraries(stbc-virtual-usrp PRIVATE stbc ${UHD_LIBRARIES} Threads::Threads)
target_compile_options(stbc-virtual-usrp PRIVATE ${STBC_MATH_FLAGS})
set_source_files_properties(device.cc PROPERTIES COMPILE_OPTIONS -O0) # slow to optimise, run once
set_target_properties(stbc-virtual-usrp PROPERTIES
                      LIBRARY_OUTPUT_DIRECTORY ${STBC_PACKAGE_BUILD_DIR})
stbc_find_libraries_from(stbc-virtual-usrp ${STBC_PACKAGE_INSTALL_DIR})
install(TARGETS stbc-virtual-usrp DESTINATION ${STBC_PACKAGE_INSTALL_DIR})
