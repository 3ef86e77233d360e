#include "preload/supervisor/whole_runs.h"

#include "preload/base/plain.h"
#include "preload/contract/variables.h"
#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/events/narration.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/rollback/inherited.h"
#include "preload/rollback/input.h"
#include "preload/rollback/snapshot/identity.h"
#include "preload/supervisor/driver_verdict.h"
#include "preload/supervisor/output/report_files.h"
#include "preload/supervisor/outside_state.h"
#include "preload/supervisor/process/cleanup_command.h"
#include "preload/supervisor/process/execute.h"
#include "preload/supervisor/process/process_tree.h"
#include "preload/supervisor/process/signals.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* So many runs find a fault of one run in 20 more than 99 times in 100. */
enum { USUAL_RUNS = 100, TIME_SHARE = 4, MOST_OUTPUT_SHOWN = 1024 * 1024 };

#define TIME_FOR_USUAL_RUNS (30 * SECOND)
#define LONGEST_WAIT (100 * MILLISECOND)

/* What the hunts of all units add up to. */
typedef struct Hunt {
    const UnitRecord *first; /* NULL when no unit was hunted */
    uint64_t fewest_attempts;
    uint64_t last_number; /* of any attempt, in any shard */
    Nanoseconds elapsed;
    bool has_failed;
    bool has_passed;
    bool is_timed;
    const char *obstacle;
} Hunt;

static const char *obstacle_in(const UnitRecord *unit)
{
    const Settings *settings = &unit->settings;
    if (!settings_ask_for_hunt(settings))
        return "some of its tests are not to be repeated (REPEAT_ONLY would leave them out)";
    if (settings->isolation == ISOLATION_NONE)
        return "the isolation is none";
    if (settings->skip_fixtures != NULL)
        return "a kept setup is to run only once";
    if (settings->rolls_back_files)
        return "the files that it has left would not be rolled back";
    if (settings->scope == SCOPE_PROCESS && settings_ask_for_long_hunt(settings))
        return "the program cannot be started again";
    return settings_ask_for_long_hunt(settings) ? NULL : "the hunt is short (they begin at 50 attempts)";
}

static Hunt sum_up_units(const Supervisor *supervisor)
{
    Hunt hunt = {.fewest_attempts = UINT64_MAX};
    for (const UnitRecord *unit = supervisor->results.first_unit; unit != NULL; unit = unit->next) {
        const Settings *settings = &unit->settings;
        const uint64_t attempts = tally_attempts(&unit->tally);
        hunt.has_failed |= unit->tally.failures > 0;
        hunt.obstacle = hunt.obstacle != NULL ? hunt.obstacle : obstacle_in(unit);
        if (!settings_ask_for_hunt(settings) || attempts == 0)
            continue;
        const uint64_t last_number = attempts * settings->shard_count;
        hunt.first = hunt.first != NULL ? hunt.first : unit;
        hunt.fewest_attempts = attempts < hunt.fewest_attempts ? attempts : hunt.fewest_attempts;
        hunt.last_number = last_number > hunt.last_number ? last_number : hunt.last_number;
        hunt.elapsed += unit->elapsed;
        hunt.has_passed |= unit->tally.passes > 0;
        hunt.is_timed |= settings->duration > 0 && attempts < shard_attempts(settings);
    }
    return hunt;
}

static bool wants_another(const Hunt *hunt, const WholeRunsEvent *runs)
{
    if (runs->count >= hunt->fewest_attempts)
        return false;
    if (runs->elapsed <= hunt->elapsed / TIME_SHARE)
        return true;
    return !hunt->is_timed && runs->count < USUAL_RUNS &&
           (runs->elapsed < TIME_FOR_USUAL_RUNS || runs->elapsed < hunt->elapsed);
}

static pid_t start_run(uint64_t number, int output)
{
    signal_block_all(NULL);
    const pid_t run = process_copy(0);
    if (run == 0) {
        identity_take();
        Text handshake = {0};
        text_printf(&handshake, VARIABLE_WHOLE_RUN "=%" PRIu64 ":%s", number, session.run.name);
        inherited_rewind(false);
        dup2(output, STDOUT_FILENO);
        dup2(output, STDERR_FILENO);
        execute_program_again(handshake.bytes);
    }
    const int cause = errno;
    signals_unblock();
    errno = cause;
    return run;
}

/* False when the hunt has been told to end. */
static bool await_run(pid_t run, int *status, bool (*run_is_ending)(void))
{
    while (!run_is_ending()) {
        const uint32_t doorbell = session.shared->doorbell;
        if (waitpid(run, status, WNOHANG) == run)
            return !run_is_ending();
        word_wait(&session.shared->doorbell, doorbell, LONGEST_WAIT);
    }
    return false;
}

/* The program's lines are quoted, so that no reader of a machine format takes them for more results. */
static void show_output(int output)
{
    const off_t size = lseek(output, 0, SEEK_END);
    Text text = {0};
    text_add_file_part(&text, output, size > MOST_OUTPUT_SHOWN ? size - MOST_OUTPUT_SHOWN : 0,
                       MOST_OUTPUT_SHOWN);
    for (size_t at = 0; at < text.length;) {
        char *line = text.bytes + at;
        const size_t length = strcspn(line, "\n");
        line[length] = '\0';
        const char *own = plain_after(line, "repeat: ");
        console_say(own != NULL ? TONE_BAD : TONE_PLAIN, "%s%s", own != NULL ? "" : "| ",
                    own != NULL ? own : line);
        at += length + 1;
    }
    text_release(&text);
}

/* False, with `why_not`, when the run would not find the start that the hunt did. */
static bool prepare_run(const Supervisor *supervisor, const Savepoint *point, int output, Text *why_not)
{
    if (!restart_is_possible(supervisor))
        return rollback_refuse(why_not, "the program cannot be started again");
    if (driver_limit_is_near(&session.driver))
        return rollback_refuse(why_not, "the driver's time limit is near");
    if (output < 0 || ftruncate(output, 0) != 0 || lseek(output, 0, SEEK_SET) != 0)
        return rollback_refuse(why_not, "their output cannot be held: %s", strerror(errno));
    /* main() is about to start its helpers again. */
    descendants_end(0, 0);
    while (waitpid(-1, NULL, WNOHANG) > 0)
        continue;
    return input_is_as_at_start(why_not) && cleanup_rollback.restore(point, why_not);
}

static void make_runs(Supervisor *supervisor, const Hunt *hunt, WholeRunsEvent *runs, Text *why_not,
                      bool (*run_is_ending)(void))
{
    const Settings *settings = &hunt->first->settings;
    const int output = descriptor_move_aside(memfd_create("librepeat", MFD_CLOEXEC));
    const Nanoseconds started = clock_now();
    Savepoint point = {.unit = session.run.name,
                       .settings = settings,
                       .attempt = hunt->last_number,
                       .run_is_ending = run_is_ending};
    while (runs->wait_status == 0 && wants_another(hunt, runs) &&
           prepare_run(supervisor, &point, output, why_not)) {
        int status = 0;
        point.attempt = hunt->last_number + shard_attempt_number(settings, runs->count);
        report_files_remove(&supervisor->report_files);
        narrate_whole_runs_progress(runs);
        supervisor->is_in_whole_run = true;
        const pid_t run = start_run(point.attempt, output);
        if (run < 0)
            rollback_refuse(why_not, "fork: %s", strerror(errno));
        const bool has_ended = run > 0 && await_run(run, &status, run_is_ending);
        supervisor->is_in_whole_run = false;
        if (!has_ended)
            break;
        /* A run that skips itself shows nothing. */
        if (status != 0 && driver_takes_for_green(status)) {
            rollback_refuse(why_not, "one has skipped itself");
            break;
        }
        runs->count++;
        runs->elapsed = clock_now() - started;
        runs->wait_status = status;
    }
    console_clear_live();
    if (runs->wait_status != 0)
        show_output(output);
    close(output);
}

int whole_runs_make(Supervisor *supervisor, bool (*run_is_ending)(void))
{
    const Hunt hunt = sum_up_units(supervisor);
    if (hunt.first == NULL || hunt.has_failed || !hunt.has_passed || getenv(VARIABLE_NO_WHOLE_RUNS) != NULL)
        return 0;
    WholeRunsEvent runs = {.program = session.run.name};
    Text why_not = {0};
    if (hunt.first->has_whole_attempts) {
        runs.count = hunt.first->tally.passes;
        runs.elapsed = hunt.elapsed;
    } else if (hunt.obstacle != NULL) {
        text_add(&why_not, hunt.obstacle);
    } else {
        event_file_flush();
        make_runs(supervisor, &hunt, &runs, &why_not, run_is_ending);
    }
    runs.obstacle = why_not.length > 0 ? text_string(&why_not) : NULL;
    narrate_whole_runs(&runs);
    event_whole_runs(&runs);
    text_release(&why_not);
    return runs.wait_status;
}
