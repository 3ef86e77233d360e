/*
 * Check's loggers, which we take from the runner and call ourselves, so that each hears of a test once.
 *
 * Files hear of a unit's results when it has its verdict. Loggers on stdout hear at once, in order with what
 * the tests print, because the engine holds stdout back for as long as an attempt may be undone.
 */
#ifndef REPEAT_ADAPTERS_CHECK_LOGS_H
#define REPEAT_ADAPTERS_CHECK_LOGS_H

#include "preload/adapters/check/layout.h"

/* Around the whole run. Where another process writes the report files, this one writes to nowhere. */
void logs_name_files(SRunner *runner);
void logs_restore_names(void);

/* Between the runner's first events and its last. */
void logs_take(void);
void logs_give_back(void);

bool logs_foresee_stdout(void);
bool logs_use_stdout(void);
/* Says which loggers must wait for logs_release(). */
void logs_hold(bool files, bool standard_output);
void logs_release(void);

void logs_suite(const Suite *suite, LogEvent event);
void logs_test_starts(const char *case_name, const char *test_name);
/* Passes on the results that have been added. */
void logs_catch_up(void);

#endif
