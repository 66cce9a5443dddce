keyturn_module(worker kms storage PkgConfig::INIH)
