cmake_minimum_required(VERSION 3.13)
project(systems NONE)
enable_testing()

foreach(name test_cmocka test_check)
    add_test(NAME ${name} COMMAND ${CMAKE_SOURCE_DIR}/in-own-folder ${CMAKE_SOURCE_DIR}/${name})
endforeach()
