keyturn_module(base OpenSSL::Crypto PkgConfig::LIBPQ PkgConfig::JANSSON PkgConfig::CURL
               PkgConfig::EXPAT Threads::Threads)
