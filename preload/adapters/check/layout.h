/* Check's private types, as they are from 0.10 to 0.15 and in GStreamer's copy. */
#ifndef REPEAT_ADAPTERS_CHECK_LAYOUT_H
#define REPEAT_ADAPTERS_CHECK_LAYOUT_H

#include "preload/contract/frameworks/check.h"
#include "preload/runner/adapter.h"

#include <stdio.h>

/* A list carries the cursor of whoever walks it, so we read it by index. */
typedef struct List {
    unsigned count;
    unsigned capacity;
    int cursor; /* -1 while it is empty */
    int last;
    void **items;
} List;

typedef struct Suite {
    const char *name;
    List *cases;
} Suite;

typedef struct TCase {
    const char *name;
    struct timespec timeout;
    List *tests;
    List *unchecked_setups;
    List *unchecked_teardowns;
    List *checked_setups;
    List *checked_teardowns;
    List *tags; /* not in 0.10 */
} TCase;

typedef struct Fixture {
    int is_checked;
    Code function;
} Fixture;

/* From 0.13 on. */
typedef struct TTest {
    const char *name;
    Code function;
    const char *file;
    int line;
} TTest;

typedef union Registration {
    struct {
        const void *subject;
        int loop_start;
        int loop_end;
    } any;
    struct {
        const TTest *test;
        int loop_start;
        int loop_end;
        int signal;
        signed char exit_value;
    } from_0_13;
    struct {
        Code function;
        int loop_start;
        int loop_end;
        const char *name;
        int signal;
        signed char exit_value;
    } before_0_13;
} Registration;

typedef enum ForkStatus { FORK_FROM_ENVIRONMENT, FORK_ALWAYS, FORK_NEVER } ForkStatus;

typedef struct Statistics {
    int checked;
    int failed;
    int errors;
} Statistics;

typedef struct SRunner {
    List *suites;
    Statistics *statistics;
    List *results;
    const char *report_names[3]; /* log, XML and TAP */
    List *loggers;
    ForkStatus fork_status;
} SRunner;

typedef enum ResultKind { KIND_INVALID, KIND_PASS, KIND_FAILURE, KIND_ERROR } ResultKind;
typedef enum Context { CONTEXT_INVALID, CONTEXT_SETUP, CONTEXT_TEST, CONTEXT_TEARDOWN } Context;

/* It and its `file` and `message` are on the heap, and Check frees them. */
typedef struct TestResult {
    ResultKind kind;
    Context context;
    char *file;
    int line;
    int iteration;
    int microseconds;
    const char *case_name;
    const char *test_name;
    char *message;
} TestResult;

typedef enum LogEvent {
    LOG_OPEN,
    LOG_CLOSE,
    LOG_RUN_STARTS,
    LOG_SUITE_STARTS,
    LOG_RUN_ENDS,
    LOG_SUITE_ENDS,
    LOG_TEST_STARTS,
    LOG_TEST_ENDS,
} LogEvent;

enum { PRINT_SUBUNIT = 5 };

typedef struct Logger {
    FILE *file;
    void (*log)(SRunner *runner, FILE *file, int print_mode, const void *subject, LogEvent event);
    int closes;
    int print_mode;
} Logger;

extern Symbol check_symbols[CHECK_SYMBOL_COUNT];

/* Learns the layout of the copy that the module holds. */
const char *layout_prepare(const Module *module, const Examination *examination);
bool layout_has_tags(void);
/* False when something in the runner is not as this version should have it. */
bool layout_is_sound(const SRunner *runner);

typedef struct TestFacts {
    const char *name;
    Code function;
    int signal;            /* that it expects, or 0 */
    bool ends_its_process; /* it expects a signal or an exit value */
} TestFacts;

TestFacts registration_facts(const Registration *registration);
/* A copy that runs only this index. */
Registration registration_for_index(const Registration *registration, int index);
/* Makes a copy call `wrapper` in place of its function. One copy at a time. */
void registration_wrap(Registration *copy, Code wrapper);

/* A list over `count` of these items. */
List list_over(void **items, unsigned count);
bool runner_forks(const SRunner *runner);

#endif
