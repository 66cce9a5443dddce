keyturn_module(storage base)

target_compile_definitions(storage PRIVATE KEYTURN_HAS_MYSQL=$<BOOL:${KEYTURN_HAS_MYSQL}>)
if(KEYTURN_HAS_MYSQL)
    target_link_libraries(storage PUBLIC PkgConfig::MARIADB)
else()
    file(GLOB unwanted CONFIGURE_DEPENDS table/mysql/*.c)
    set_source_files_properties(${unwanted} PROPERTIES HEADER_FILE_ONLY ON)
endif()
