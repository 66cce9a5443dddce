keyturn_module(worker jobs PkgConfig::INIH PkgConfig::RDKAFKA PkgConfig::HTTP_SERVER)

add_executable(keyturn main.c)
target_link_libraries(keyturn PRIVATE worker)
set_target_properties(keyturn PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}")
install(TARGETS keyturn COMPONENT program)
