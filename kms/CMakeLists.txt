keyturn_module(kms base)
