cmake_minimum_required(VERSION 3.13)
project(unhooked NONE)
enable_testing()

foreach(name script plain static wrapper)
    add_test(NAME ${name} COMMAND ${CMAKE_SOURCE_DIR}/${name})
endforeach()

# What ctest starts besides the tests: a command before them, and one that discovers more.
file(WRITE ${CMAKE_BINARY_DIR}/CTestCustom.cmake "set(CTEST_CUSTOM_PRE_TEST ${CMAKE_SOURCE_DIR}/helper)")
file(WRITE ${CMAKE_BINARY_DIR}/discover.cmake "execute_process(COMMAND ${CMAKE_SOURCE_DIR}/helper OUTPUT_VARIABLE tests)")
set_property(DIRECTORY PROPERTY TEST_INCLUDE_FILES ${CMAKE_BINARY_DIR}/discover.cmake)
