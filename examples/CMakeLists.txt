# A project of its own, built against an installed libkeyturn.
cmake_minimum_required(VERSION 3.16)
project(keyturn_examples C)

find_package(keyturn 0.1 REQUIRED)

foreach(example roundtrip filter)
    add_executable(${example} ${example}.c)
    target_link_libraries(${example} PRIVATE keyturn::keyturn)
endforeach()
