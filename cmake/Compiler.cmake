# Language level, warnings, hardening and sanitizers for every target.

set(CMAKE_C_STANDARD 17)
set(CMAKE_C_EXTENSIONS ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

add_compile_definitions(_GNU_SOURCE _FILE_OFFSET_BITS=64 KEYTURN_VERSION="${PROJECT_VERSION}")
add_compile_options(
    -Wall -Wextra -Wconversion -Wshadow -Wformat=2 -Wundef -Wvla -Wwrite-strings
    -Wstrict-prototypes -Wmissing-prototypes -Wimplicit-fallthrough
    -fstack-protector-strong
    "-fmacro-prefix-map=${PROJECT_SOURCE_DIR}/="
)
add_link_options($<$<STREQUAL:$<TARGET_PROPERTY:TYPE>,EXECUTABLE>:-pie> LINKER:-z,relro,-z,now
                 LINKER:-z,noexecstack)

# Each processor has only some of these.
include(CheckCCompilerFlag)
foreach(flag -fstack-clash-protection -fcf-protection=full -mbranch-protection=standard)
    string(MAKE_C_IDENTIFIER "KEYTURN_HAS${flag}" is_known)
    check_c_compiler_flag("-Werror ${flag}" ${is_known})
    if(${is_known})
        add_compile_options(${flag})
    endif()
endforeach()

if(KEYTURN_TESTS)
    add_compile_definitions(KEYTURN_CRASH_POINTS)
endif()

if(KEYTURN_WERROR)
    add_compile_options(-Werror)
endif()

if(KEYTURN_FUZZ)
    add_compile_options(-fsanitize=fuzzer-no-link)
endif()

if(KEYTURN_SANITIZE)
    add_compile_options(-fsanitize=${KEYTURN_SANITIZE} -fno-sanitize-recover=all
                        -fno-omit-frame-pointer)
    add_link_options(-fsanitize=${KEYTURN_SANITIZE})
elseif(NOT CMAKE_BUILD_TYPE STREQUAL "Debug")
    add_compile_options(-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2)
endif()
