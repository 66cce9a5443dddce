/* Help, made from the commands' own descriptions. */
#pragma once

#include "worker/command.h"

/* For the chosen command; else for the topic's group of commands; else for all. */
void help_print(const invocation *call);
