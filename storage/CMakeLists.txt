keyturn_module(storage base)
