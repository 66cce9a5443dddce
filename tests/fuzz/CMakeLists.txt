# Each NAME.c here is a fuzz target; fuzz.h says how to write one. All are linked into one program:
# fuzz_libfuzzer for scripts/fuzz, or else fuzz_seeded, which CTest runs as fuzz/NAME.

file(GLOB targets CONFIGURE_DEPENDS *.c)
if(NOT KEYTURN_HAS_MYSQL)
    list(FILTER targets EXCLUDE REGEX "/mysql_[^/]*$")
endif()
add_library(fuzz_targets OBJECT ${targets} harness/harness.c harness/server.c
            harness/bucket.c)
target_link_libraries(fuzz_targets PUBLIC worker client)

# Any compiler builds this much.
add_library(fuzz_entry OBJECT harness/libfuzzer.c)
target_link_libraries(fuzz_entry PUBLIC worker)

if(KEYTURN_FUZZ)
    add_executable(fuzz_libfuzzer)
    target_link_libraries(fuzz_libfuzzer PRIVATE fuzz_entry fuzz_targets)
    target_link_options(fuzz_libfuzzer PRIVATE -fsanitize=fuzzer)
    return()
endif()

add_executable(fuzz_seeded harness/seeded.c)
target_link_libraries(fuzz_seeded PRIVATE fuzz_targets)
foreach(path IN LISTS targets)
    cmake_path(GET path STEM name)
    add_test(NAME "fuzz/${name}" COMMAND fuzz_seeded "${name}")
    set_tests_properties("fuzz/${name}" PROPERTIES TIMEOUT 600)
endforeach()
