cmake_minimum_required(VERSION 3.22)
project(keyturn VERSION 0.1.0 DESCRIPTION "Batch re-encryption and key rotation worker" LANGUAGES C)

option(KEYTURN_TESTS "Build the CUnit suites" OFF)
option(KEYTURN_WERROR "Treat warnings as errors" OFF)
set(KEYTURN_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()

include(GNUInstallDirs)
include(cmake/Compiler.cmake)
include(cmake/Modules.cmake)

find_package(Threads REQUIRED)
find_package(OpenSSL 3.0 REQUIRED COMPONENTS Crypto)
find_package(PkgConfig REQUIRED)
pkg_check_modules(LIBPQ REQUIRED IMPORTED_TARGET libpq)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
pkg_check_modules(INIH REQUIRED IMPORTED_TARGET inih)
pkg_check_modules(CURL REQUIRED IMPORTED_TARGET libcurl>=7.85)
pkg_check_modules(EXPAT REQUIRED IMPORTED_TARGET expat)

add_subdirectory(base)
add_subdirectory(storage)
add_subdirectory(kms)
add_subdirectory(jobs)
add_subdirectory(worker)

if(KEYTURN_TESTS)
    enable_testing()
    add_subdirectory(tests)
endif()
