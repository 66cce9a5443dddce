keyturn_module(jobs kms storage)
