# The static form is for the CUnit suites and the fuzz targets.
keyturn_module(client kms)
set_target_properties(client PROPERTIES EXCLUDE_FROM_ALL ON)

# The shared one compiles the few files that it needs of kms/ and base/ again, so that the linker
# can drop what it never calls: all that logs, changes the process or needs another library.
get_target_property(own client SOURCES)
set(borrowed
    base/buf.c base/clock.c base/encoding.c base/error.c base/file.c base/hmac.c
    base/http/url.c base/json.c
    base/memory.c base/names.c base/secret.c base/tenant.c base/text.c base/text_file.c
    base/thread.c
    kms/gcm.c kms/hkdf.c kms/key.c kms/key_cache.c kms/key_shelf.c kms/native/format.c)
list(TRANSFORM borrowed PREPEND "${PROJECT_SOURCE_DIR}/")

set(exports "${CMAKE_CURRENT_SOURCE_DIR}/exports.map")
add_library(libkeyturn SHARED ${own} ${borrowed})
target_include_directories(libkeyturn PRIVATE "${PROJECT_SOURCE_DIR}")
target_compile_options(libkeyturn PRIVATE -ffunction-sections -fdata-sections
                       -UKEYTURN_CRASH_POINTS)
target_link_libraries(libkeyturn PRIVATE OpenSSL::Crypto PkgConfig::CURL PkgConfig::JANSSON
                      Threads::Threads)
target_link_options(libkeyturn PRIVATE "LINKER:--gc-sections,--as-needed"
                    "LINKER:--version-script=${exports}")
if(NOT KEYTURN_SANITIZE AND NOT KEYTURN_FUZZ)
    target_link_options(libkeyturn PRIVATE LINKER:-z,defs)
endif()

# SOVERSION changes only when a program that was built before would stop working.
set_target_properties(libkeyturn PROPERTIES
    OUTPUT_NAME keyturn EXPORT_NAME keyturn VERSION ${PROJECT_VERSION} SOVERSION 0
    C_VISIBILITY_PRESET hidden LINK_DEPENDS "${exports}" EXPORT_COMPILE_COMMANDS OFF)

include(CMakePackageConfigHelpers)
write_basic_package_version_file(keyturn-config-version.cmake COMPATIBILITY SameMajorVersion)
file(RELATIVE_PATH KEYTURN_LIB_TO_INCLUDE "${CMAKE_INSTALL_FULL_LIBDIR}"
     "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
configure_file(keyturn.pc.in keyturn.pc @ONLY)

set(package_folder "${CMAKE_INSTALL_LIBDIR}/cmake/keyturn")
install(TARGETS libkeyturn EXPORT keyturn
        LIBRARY COMPONENT library NAMELINK_COMPONENT development
        INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(FILES keyturn.h TYPE INCLUDE COMPONENT development)
install(EXPORT keyturn NAMESPACE keyturn:: FILE keyturn-config.cmake
        DESTINATION "${package_folder}" COMPONENT development)
install(FILES "${CMAKE_CURRENT_BINARY_DIR}/keyturn-config-version.cmake"
        DESTINATION "${package_folder}" COMPONENT development)
install(FILES "${CMAKE_CURRENT_BINARY_DIR}/keyturn.pc"
        DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig" COMPONENT development)
