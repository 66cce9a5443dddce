keyturn_module(base OpenSSL::Crypto PkgConfig::LIBPQ PkgConfig::JANSSON Threads::Threads)
