#include "preload/supervisor/script_output.h"

#include "preload/contract/installation.h"
#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/linux/process_info.h"

#include <sys/stat.h>

static bool was_started_with_library(pid_t process)
{
    return process_preloads_library(process, false);
}

/* The nearest driver above the program, or else whoever started the first script. 0 if there is neither. */
static pid_t find_caller(void)
{
    ProcessInfo process = {.parent = session.parent};
    if (!was_started_with_library(process.parent))
        return 0;
    do {
        if (driver_of_process(process.parent) != DRIVER_NONE || !was_started_with_library(process.parent))
            return process.parent;
    } while (process_read(process.parent, &process));
    return 0;
}

typedef struct StreamSearch {
    pid_t process;
    FileIdentity stream;
    bool is_found;
} StreamSearch;

static void compare_descriptor(void *context, int descriptor)
{
    StreamSearch *search = context;
    char path[DESCRIPTOR_PATH_SIZE];
    struct stat status;
    search->is_found |= descriptor_path(search->process, descriptor, path) && stat(path, &status) == 0 &&
                        file_identity_equal((FileIdentity){status.st_dev, status.st_ino}, search->stream);
}

bool script_takes_stream(pid_t caller, int stream)
{
    StreamSearch search = {caller, file_identity(stream), false};
    return !isatty(stream) && process_each_descriptor(caller, compare_descriptor, &search) &&
           !search.is_found;
}

void script_output_begin(Supervisor *supervisor)
{
    /* Where ctest has patterns, it gets the accepted attempt alone in any case. */
    if (session.is_drivers_child || driver_terms_have_patterns(&session.driver) ||
        session.settings.criteria == CRITERIA_EVERY || session.settings.verbose)
        return;
    const pid_t caller = find_caller();
    supervisor->script_reads_output = caller != 0 && (script_takes_stream(caller, STDOUT_FILENO) ||
                                                      script_takes_stream(caller, STDERR_FILENO));
    if (supervisor->script_reads_output)
        console_hold_lines();
}

static bool has_always_failed_alike(const UnitRecord *unit)
{
    VECTOR_EACH (entry, &unit->tests) {
        const TestRecord *test = *entry;
        if (test->failures > 0 &&
            (test->failures < tally_attempts(&unit->tally) || test->result == RESULT_TIMEOUT))
            return false;
    }
    /* Where a retry was refused, a line must say why. */
    return unit->tally.failures >= unit->settings.attempts;
}

void script_output_settle(Supervisor *supervisor, Worker *last)
{
    const UnitRun *run = &supervisor->run;
    if (!supervisor->script_reads_output || run->unit->tally.failures == 0)
        return;
    if (!has_always_failed_alike(run->unit) || last->assignment.action == ACTION_REPLAY) {
        supervisor->script_reads_output = false;
        console_release_lines();
    } else if (run->hides_retries) {
        /* The first attempt has shown these streams already. It has not shown a stdout that is held back. */
        for (size_t stream = run->holds_output ? 1 : 0; stream < STREAM_COUNT; stream++)
            capture_discard_stream(&last->capture, stream);
    }
}
