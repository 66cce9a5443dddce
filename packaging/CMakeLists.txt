# What is installed beside the program, and the Debian packages.

# keyturn_describe(NAME PLACE WORD...): installs what `keyturn WORD...` prints.
function(keyturn_describe name place)
    set(path "${CMAKE_CURRENT_BINARY_DIR}/${name}")
    add_custom_command(OUTPUT "${path}" DEPENDS keyturn VERBATIM
                       COMMAND keyturn ${ARGN} > "${name}.new"
                       COMMAND "${CMAKE_COMMAND}" -E rename "${name}.new" "${name}")
    add_custom_target(describe_${name} ALL DEPENDS "${path}")
    cmake_path(GET place FILENAME installed_name)
    cmake_path(GET place PARENT_PATH folder)
    install(FILES "${path}" DESTINATION "${folder}" RENAME "${installed_name}" COMPONENT program)
endfunction()

# Debian's zsh looks for one folder under /usr, and for another under /usr/local.
set(zsh_folder site-functions)
if(CMAKE_INSTALL_PREFIX STREQUAL "/usr" AND EXISTS /etc/debian_version)
    set(zsh_folder vendor-completions)
endif()

# A sanitized program may need a launcher, and one for another machine does not run at all.
if(NOT KEYTURN_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
    keyturn_describe(manual "${CMAKE_INSTALL_MANDIR}/man1/keyturn.1" manual)
    keyturn_describe(bash "${CMAKE_INSTALL_DATADIR}/bash-completion/completions/keyturn"
                     completion bash)
    keyturn_describe(zsh "${CMAKE_INSTALL_DATADIR}/zsh/${zsh_folder}/_keyturn" completion zsh)
endif()

function(keyturn_unit unit_command unit_description unit_umask unit_more)
    set(path "${CMAKE_CURRENT_BINARY_DIR}/keyturn-${unit_command}.service")
    configure_file(keyturn.service.in "${path}" @ONLY)
    install(FILES "${path}" DESTINATION lib/systemd/system COMPONENT program)
endfunction()

keyturn_unit(worker "keyturn worker, which rotates keys and re-encrypts data" 0027 "")

# Its group may connect to a unix socket.
keyturn_unit(serve "keyturn key and job service" 0007
             "ExecReload=kill -HUP $MAINPID\nRuntimeDirectory=keyturn\n")
install(FILES sysusers.conf DESTINATION lib/sysusers.d RENAME keyturn.conf COMPONENT program)

# A build with crash points must never reach real data, so it has no `package` target.
if(KEYTURN_TESTS OR KEYTURN_FUZZ)
    return()
endif()

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The keyturn authors" CACHE STRING "The packages' Maintainer field")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)

set(CPACK_DEBIAN_PROGRAM_PACKAGE_NAME keyturn)
set(CPACK_DEBIAN_PROGRAM_PACKAGE_SECTION admin)
set(CPACK_DEBIAN_PROGRAM_PACKAGE_RECOMMENDS ca-certificates)
set(CPACK_DEBIAN_PROGRAM_PACKAGE_SUGGESTS postgresql)
set(CPACK_DEBIAN_PROGRAM_PACKAGE_CONTROL_EXTRA "${CMAKE_CURRENT_SOURCE_DIR}/postinst")
set(CPACK_DEBIAN_PROGRAM_DESCRIPTION "The command, which is also the worker and the service.")

set(CPACK_DEBIAN_LIBRARY_PACKAGE_NAME libkeyturn0)
set(CPACK_DEBIAN_LIBRARY_PACKAGE_SECTION libs)
set(CPACK_DEBIAN_LIBRARY_DESCRIPTION "The library with which applications seal and open objects.")
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")

set(CPACK_DEBIAN_DEVELOPMENT_PACKAGE_NAME libkeyturn-dev)
set(CPACK_DEBIAN_DEVELOPMENT_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_DEVELOPMENT_PACKAGE_DEPENDS "libkeyturn0 (= ${PROJECT_VERSION})")
set(CPACK_DEBIAN_DEVELOPMENT_DESCRIPTION "The library's header, and pkg-config and CMake files.")

include(CPack)
