/* GLib's types and the functions that we use. The two private structs are the same from 2.56 to 2.90. */
#ifndef REPEAT_ADAPTERS_GLIB_API_H
#define REPEAT_ADAPTERS_GLIB_API_H

#include "preload/contract/frameworks/glib.h"
#include "preload/runner/adapter.h"

typedef struct GSList {
    void *data;
    struct GSList *next;
} GSList;

typedef void (*GTestFixtureFunc)(void *fixture, const void *data);

typedef struct GTestCase {
    const char *name;
    unsigned fixture_size;
    GTestFixtureFunc setup;
    GTestFixtureFunc test;
    GTestFixtureFunc teardown; /* newer versions clear it after the case's turn */
    void *data;
} GTestCase;

typedef struct GTestSuite {
    const char *name;
    GSList *suites;
    GSList *cases; /* these run first */
} GTestSuite;

typedef enum GTestResult {
    G_TEST_RUN_SUCCESS,
    G_TEST_RUN_SKIPPED,
    G_TEST_RUN_FAILURE,
    G_TEST_RUN_INCOMPLETE,
} GTestResult;

/* What g_test_run() returns when every test was skipped, unless it prints TAP. */
enum { GLIB_ALL_SKIPPED = 77 };

/* Declared for their types only: the library does not link GLib. */
GTestSuite *g_test_get_root(void);
void g_test_skip(const char *message);
void g_test_fail(void);

INTERPOSED void g_test_init(int *count, char ***arguments, ...);
INTERPOSED void g_test_set_nonfatal_assertions(void);
INTERPOSED void g_test_add_data_func_full(const char *path, void *data, Code test, Code free_data);
INTERPOSED int g_test_run(void);
INTERPOSED int g_test_run_suite(GTestSuite *suite);

extern Adapter glib_adapter;

#define GLIB(function, index) ((__typeof__(&(function)))glib_adapter.symbols[index].address)

#endif
