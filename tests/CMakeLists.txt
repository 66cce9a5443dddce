# Each FOLDER/NAME_test.c is a CUnit program, and a CTest test called FOLDER/NAME. Other C files in
# these folders are shared between the programs. Programs that start threads carry the label
# "threads", which is what runs under ThreadSanitizer.

pkg_check_modules(CUNIT REQUIRED IMPORTED_TARGET cunit)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}"
     support/*.c base/*.c storage/*.c kms/*.c lib/*.c jobs/*.c worker/*.c)
if(NOT KEYTURN_HAS_MYSQL)
    list(FILTER sources EXCLUDE REGEX "^storage/mysql_")
endif()
set(suites ${sources})
list(FILTER suites INCLUDE REGEX "_test\\.c$")
list(FILTER sources EXCLUDE REGEX "_test\\.c$")

add_library(test_support STATIC ${sources})
target_link_libraries(test_support PUBLIC worker client PkgConfig::CUNIT)
target_compile_definitions(test_support PRIVATE KEYTURN_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
add_custom_target(threaded_tests)

foreach(suite IN LISTS suites)
    string(REGEX REPLACE "_test\\.c$" "" name "${suite}")
    string(MAKE_C_IDENTIFIER "${name}_test" program)
    add_executable(${program} "${suite}")
    target_link_libraries(${program} PRIVATE test_support)
    add_test(NAME "${name}" COMMAND ${program})
    set_tests_properties("${name}" PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 600)

    file(STRINGS "${suite}" threaded REGEX "THREADED_TESTS")
    if(threaded)
        set_tests_properties("${name}" PROPERTIES LABELS threads)
        add_dependencies(threaded_tests ${program})
    endif()
endforeach()

# The soak test compiles this itself. Here it gets the flags that scripts/lint looks up.
add_library(heap_gauge OBJECT EXCLUDE_FROM_ALL e2e/heap_gauge.c)

# The library's tests build these against an installed copy. The target gives lint their flags.
add_library(examples OBJECT EXCLUDE_FROM_ALL ../examples/filter.c ../examples/roundtrip.c)
target_include_directories(examples PRIVATE ../lib)

# The torture run compiles this itself when it needs it. The target gives lint its flags.
add_library(full_disk MODULE EXCLUDE_FROM_ALL torture/full_disk.c)
