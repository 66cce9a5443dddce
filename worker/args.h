/* The command line. Flags may stand anywhere after their command, and "--" ends them. */
#pragma once

#include "worker/command.h"

/* Errors are ST_USAGE. call->json is right even then. argv must outlive call. */
status args_parse(int argc, char **argv, invocation *call, error *err);
