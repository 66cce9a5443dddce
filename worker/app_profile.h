/* The part of a config that its profile decides: sources, format and keyring. */
#pragma once

#include "worker/app.h"

/* Once the roots are there: opens the profile, its own sources and those of the config. */
status app_open_profile(app *self, error *err);

/* Once the databases are there: makes bare_ring and the custody. */
status app_open_keyring(app *self, error *err);
