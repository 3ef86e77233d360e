#include "preload/adapters/cmocka/filter.h"

#include "preload/adapters/cmocka/format.h"
#include "preload/base/keep_errno.h"

#include <stdlib.h>

/* A filter lasts, even one from a variable that is gone by now. */
static bool may_filter;

void filter_note_use(void)
{
    may_filter = true;
}

static bool is_set(const char *variable, size_t symbol)
{
    const char *const *stored = cmocka_symbols[symbol].address;
    return getenv(variable) != NULL || (stored != NULL && *stored != NULL);
}

static void mark_as_run(void **state)
{
    *(bool *)*state = true;
}

const bool *filter_tests(GroupRunner runner, const CMUnitTest *tests, size_t count, Arena *arena)
{
    KEEP_ERRNO;
    bool *runs = arena_alloc(arena, count, sizeof *runs);
    may_filter |=
        is_set("CMOCKA_TEST_FILTER", CMOCKA_TEST_FILTER) || is_set("CMOCKA_SKIP_FILTER", CMOCKA_SKIP_FILTER);
    CMUnitTest *probes = may_filter ? arena_alloc(arena, count, sizeof *probes) : NULL;
    for (size_t i = 0; i < count; i++) {
        const CMUnitTest *test = &tests[i];
        if (test->name == NULL || (test->function == NULL && test->setup == NULL && test->teardown == NULL))
            continue;
        if (probes != NULL)
            probes[i] = (CMUnitTest){.name = test->name, .function = mark_as_run, .initial_state = &runs[i]};
        else
            runs[i] = true;
    }
    if (probes != NULL) {
        const FormatLimit silence = format_limit(0);
        runner("filter", probes, count, NULL, NULL);
        format_restore(silence);
    }
    return runs;
}
