# keyturn_module(): makes the current folder a static library, with its SQL embedded.
#
# A file x/y.sql becomes the header "x/y.sql.h", in which each statement that follows a line
# "-- name: claim_shard" is the string SQL_CLAIM_SHARD. The files of a folder x/migrations become
# "x/migrations.sql.h", in which SQL_MIGRATIONS lists their texts in the order of their names.
# In a test build a statement starts with its name as a comment, which names its crash point.

set(KEYTURN_GENERATED "${PROJECT_BINARY_DIR}/generated")

function(keyturn_read_as_c_string path result)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${path}")
    file(READ "${path}" text)
    string(REPLACE "\\" "\\\\" text "${text}")
    string(REPLACE "\"" "\\\"" text "${text}")
    string(REPLACE "\n" "\\n\" \\\n    \"" text "${text}")
    set(${result} "\"${text}\"" PARENT_SCOPE)
endfunction()

function(keyturn_write_header name text)
    set(path "${KEYTURN_GENERATED}/${name}")
    file(WRITE "${path}.new" "/* Generated from SQL by CMake. */\n#pragma once\n${text}\n")
    file(COPY_FILE "${path}.new" "${path}" ONLY_IF_DIFFERENT)
endfunction()

function(keyturn_embed_statements path)
    keyturn_read_as_c_string("${path}" text)
    string(REGEX MATCHALL "\"-- name: [a-z0-9_]+" labels "${text}")
    file(RELATIVE_PATH file "${PROJECT_SOURCE_DIR}" "${path}")
    foreach(label IN LISTS labels)
        string(REPLACE "\"-- name: " "" name "${label}")
        string(TOUPPER "${name}" macro)
        set(start "#define SQL_${macro}")
        if(KEYTURN_TESTS)
            string(APPEND start " \"/* ${file}:${name} */ \"")
        endif()
        string(REPLACE "${label}\\n\"" "\"\"\n${start}" text "${text}")
    endforeach()
    string(MAKE_C_IDENTIFIER "${file}" preface)
    keyturn_write_header("${file}.h" "#define SQL_PREFACE_${preface} ${text}")
endfunction()

function(keyturn_embed_migrations folder)
    file(GLOB paths CONFIGURE_DEPENDS "${folder}/*.sql")
    set(texts "")
    foreach(path IN LISTS paths)
        keyturn_read_as_c_string("${path}" text)
        string(APPEND texts " \\\n    (${text}),")
    endforeach()
    file(RELATIVE_PATH name "${PROJECT_SOURCE_DIR}" "${folder}")
    keyturn_write_header("${name}.sql.h" "#define SQL_MIGRATIONS${texts}")
endfunction()

function(keyturn_module name)
    file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
    list(FILTER sources EXCLUDE REGEX "/main\\.c$")
    add_library(${name} STATIC ${sources})
    target_include_directories(${name} PUBLIC "${PROJECT_SOURCE_DIR}")
    target_include_directories(${name} SYSTEM PUBLIC "${KEYTURN_GENERATED}")
    target_link_libraries(${name} PUBLIC ${ARGN})

    file(GLOB_RECURSE scripts CONFIGURE_DEPENDS *.sql)
    foreach(path IN LISTS scripts)
        if(path MATCHES "^(.*/migrations)/0001_[^/]*$")
            keyturn_embed_migrations("${CMAKE_MATCH_1}")
        elseif(NOT path MATCHES "/migrations/[^/]*$")
            keyturn_embed_statements("${path}")
        endif()
    endforeach()
endfunction()

# Compiles x/y.proto into a module, with the header "x/y.pb-c.h". That happens now and not in the
# build, so that the header is there for lint too.
function(keyturn_add_proto name proto)
    cmake_path(ABSOLUTE_PATH proto)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${proto}")
    file(RELATIVE_PATH relative "${PROJECT_SOURCE_DIR}" "${proto}")
    string(REGEX REPLACE "proto$" "pb-c.c" made "${KEYTURN_GENERATED}/${relative}")
    if("${proto}" IS_NEWER_THAN "${made}")
        execute_process(COMMAND "${PROTOC_C}" "--c_out=${KEYTURN_GENERATED}" "${relative}"
                        WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}" COMMAND_ERROR_IS_FATAL ANY)
    endif()
    target_sources(${name} PRIVATE "${made}")
    set_source_files_properties("${made}" PROPERTIES COMPILE_OPTIONS -w)
    target_link_libraries(${name} PUBLIC PkgConfig::PROTOBUF_C)
endfunction()
