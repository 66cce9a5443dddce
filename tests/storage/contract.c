#include "tests/storage/contract.h"

#include <string.h>

#include "tests/storage/contract_cases.h"

enum {
    CASES_MAX = 128
};

static const contract_fixture *tested;
static const contract_case *cases[CASES_MAX];
static size_t case_count;

/* CUnit passes a test nothing, so the case is found by its name. */
static void run_current(void)
{
    for (size_t i = 0; i < case_count; i++) {
        if (strcmp(cases[i]->name, CU_get_current_test()->pName) == 0) {
            SCOPED(site) at = site_open(tested);
            cases[i]->run(&at);
        }
    }
}

int contract_run(const char *suite, const contract_fixture *fixture, int argc, char **argv)
{
    const contract_case *const lists[] = {CONTRACT_LIST_CASES, CONTRACT_VISIT_CASES,
                                          CONTRACT_RACE_CASES, CONTRACT_WRITE_CASES,
                                          CONTRACT_WHOLE_CASES};
    test_case tests[CASES_MAX];

    tested = fixture;
    case_count = 0;
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        for (const contract_case *next = lists[i]; next->name != NULL; next++) {
            if (case_count == CASES_MAX) {
                return EXIT_FAILURE;
            }
            tests[case_count] = (test_case){next->name, run_current};
            cases[case_count++] = next;
        }
    }
    return tests_run(suite, tests, case_count, argc, argv);
}
