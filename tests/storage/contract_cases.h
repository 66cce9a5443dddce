/* How the files of the contract suite come together. */
#pragma once

#include "tests/storage/contract_site.h"

typedef struct {
    const char *name;
    void (*run)(const site *at);
} contract_case;

#define CASE(function)          \
    {                           \
        (#function), (function) \
    }

/* Each case gets a new site. Each list ends with {0}. */
extern const contract_case CONTRACT_LIST_CASES[];
extern const contract_case CONTRACT_VISIT_CASES[];
extern const contract_case CONTRACT_RACE_CASES[];
extern const contract_case CONTRACT_WRITE_CASES[];
extern const contract_case CONTRACT_WHOLE_CASES[];
