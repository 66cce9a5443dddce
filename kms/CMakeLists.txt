keyturn_module(kms storage base ${CMAKE_DL_LIBS} PkgConfig::ICU PkgConfig::SODIUM)

# Only its header is used: a PKCS#11 module is loaded at run time.
target_include_directories(kms SYSTEM PUBLIC ${P11_KIT_INCLUDE_DIRS})

keyturn_add_proto(kms profiles/unkey/layout.proto)

target_link_libraries(kms PUBLIC PkgConfig::CLOUDSTIC_LIBS)
