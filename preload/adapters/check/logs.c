#include "preload/adapters/check/logs.h"

#include "preload/adapters/check/results.h"
#include "preload/runner/adapter.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { REPORT_COUNT = 3, LONGEST_TITLE = 99 };

typedef enum Audience { AUDIENCE_FILES, AUDIENCE_STDOUT, AUDIENCE_PEOPLE } Audience;

int __cxa_atexit(void (*handler)(void *argument, int status), void *argument, void *owner);

static const char *const report_variables[REPORT_COUNT] = {"CK_LOG_FILE_NAME", "CK_XML_LOG_FILE_NAME",
                                                           "CK_TAP_LOG_FILE_NAME"};

static struct {
    SRunner *runner;
    const char *own_names[REPORT_COUNT];
    List *loggers; /* NULL unless we have them */
    bool is_held[AUDIENCE_PEOPLE];
    unsigned heard[AUDIENCE_PEOPLE];
    bool stdout_has_heard_start;
    pid_t holder;
} logs;

static bool is_stdout(const char *name)
{
    return name != NULL && strcmp(name, "-") == 0;
}

bool logs_foresee_stdout(void)
{
    for (size_t i = 0; i < REPORT_COUNT; i++) {
        if (is_stdout(getenv(report_variables[i])))
            return true;
    }
    return false;
}

void logs_name_files(SRunner *runner)
{
    logs.runner = runner;
    for (size_t i = 0; i < REPORT_COUNT; i++) {
        logs.own_names[i] = runner->report_names[i];
        const char *name = logs.own_names[i] != NULL ? logs.own_names[i] : getenv(report_variables[i]);
        if (loop_state().mutes_reports && name != NULL && !is_stdout(name))
            runner->report_names[i] = "/dev/null";
    }
}

void logs_restore_names(void)
{
    memcpy(logs.runner->report_names, logs.own_names, sizeof logs.own_names);
}

static Audience audience_of(unsigned index)
{
    const Logger *logger = logs.loggers->items[index];
    if (index == 0)
        return logger->print_mode == PRINT_SUBUNIT ? AUDIENCE_STDOUT : AUDIENCE_PEOPLE;
    return logger->file == stdout ? AUDIENCE_STDOUT : AUDIENCE_FILES;
}

static void tell(unsigned index, const void *subject, LogEvent event)
{
    const Logger *logger = logs.loggers->items[index];
    fflush(logger->file);
    logger->log(logs.runner, logger->file, logger->print_mode, subject, event);
    fflush(logger->file);
}

static void tell_audience(Audience audience, const void *subject, LogEvent event)
{
    for (unsigned i = 0; i < logs.loggers->count; i++) {
        if (audience_of(i) == audience)
            tell(i, subject, event);
    }
}

static void tell_start(const char *case_name, const char *test_name)
{
    char title[LONGEST_TITLE];
    snprintf(title, sizeof title, "%s:%s", case_name, test_name);
    tell_audience(AUDIENCE_STDOUT, title, LOG_TEST_STARTS);
}

/* A test that calls exit() in the runner ends the run, and the results before it were logged without us. */
static void release_at_exit(void *argument, int status)
{
    (void)argument, (void)status;
    if (logs.loggers != NULL && logs.holder == getpid())
        logs_release();
}

void logs_take(void)
{
    static List nobody;
    static bool watches_exit;
    nobody = list_over(NULL, 0);
    logs.loggers = logs.runner->loggers;
    logs.runner->loggers = &nobody;
    logs.heard[AUDIENCE_FILES] = logs.heard[AUDIENCE_STDOUT] = logs.runner->results->count;
    if (!watches_exit)
        watches_exit = __cxa_atexit(release_at_exit, NULL, NULL) == 0;
}

void logs_give_back(void)
{
    logs.runner->loggers = logs.loggers;
    logs.loggers = NULL;
}

bool logs_use_stdout(void)
{
    for (unsigned i = 0; i < logs.loggers->count; i++) {
        if (audience_of(i) == AUDIENCE_STDOUT)
            return true;
    }
    return false;
}

void logs_hold(bool files, bool standard_output)
{
    logs.is_held[AUDIENCE_FILES] = files;
    logs.is_held[AUDIENCE_STDOUT] = standard_output;
    logs.holder = getpid();
}

void logs_release(void)
{
    logs_hold(false, false);
    logs_catch_up();
}

void logs_suite(const Suite *suite, LogEvent event)
{
    for (unsigned i = 0; i < logs.loggers->count; i++)
        tell(i, suite, event);
}

void logs_test_starts(const char *case_name, const char *test_name)
{
    /* Check counts on this to leave nothing in the buffer for the test's process to print again. */
    fflush(stdout);
    logs.stdout_has_heard_start = !logs.is_held[AUDIENCE_STDOUT];
    if (logs.stdout_has_heard_start)
        tell_start(case_name, test_name);
}

void logs_catch_up(void)
{
    const List *results = logs.runner->results;
    fflush(stdout);
    for (Audience audience = AUDIENCE_FILES; audience < AUDIENCE_PEOPLE; audience++) {
        for (; !logs.is_held[audience] && logs.heard[audience] < results->count; logs.heard[audience]++) {
            const TestResult *result = results->items[logs.heard[audience]];
            if (strcmp(result->test_name, UNCHECKED_SETUP) == 0)
                continue;
            if (audience == AUDIENCE_STDOUT && !logs.stdout_has_heard_start)
                tell_start(result->case_name, result->test_name);
            tell_audience(audience, result, LOG_TEST_ENDS);
        }
    }
    logs.stdout_has_heard_start = false;
}
