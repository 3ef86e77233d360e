#include "preload/supervisor/outside_state.h"

#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/rollback/files/files.h"
#include "preload/rollback/input.h"
#include "preload/supervisor/process/cleanup_command.h"

static const RollbackMethod *const methods[] = {&input_rollback, &file_rollback, &cleanup_rollback, NULL};
static const RollbackMethod *const methods_after_restart[] = {&file_rollback, NULL};

static pid_t holder(const Supervisor *supervisor)
{
    pid_t program = 0;
    FOR_EACH_WORKER (worker, supervisor) {
        if (worker->snapshot != 0)
            return worker->snapshot;
        if (worker_state(worker) == WORKER_READY)
            program = worker->process;
    }
    return program;
}

static void save(const RollbackMethod *const *list, const UnitRun *run, const Worker *program)
{
    const UnitRecord *unit = run->unit;
    Text unused = {0};
    rollback_save(list,
                  &(Savepoint){.unit = unit->name,
                               .settings = &unit->settings,
                               .holder = program->process,
                               .has_muted_tests = run->has_muted_tests},
                  &unused);
    text_release(&unused);
}

void outside_state_save_again(const Supervisor *supervisor, const Worker *program)
{
    save(methods_after_restart, &supervisor->run, program);
}

static bool is_closed_by_program(const void *context, const Inherited *entry)
{
    const Supervisor *supervisor = context;
    bool is_known = false;
    FOR_EACH_WORKER (worker, supervisor) {
        /* A snapshot counts only beside a program: alone, it stands between two attempts. */
        if ((worker->process != 0 && inherited_may_be_open_in(entry, worker->process)) ||
            (worker->snapshot != 0 && inherited_may_be_open_in(entry, worker->snapshot)))
            return false;
        is_known |= worker->process != 0;
    }
    return is_known;
}

bool outside_state_follow_closes(const Supervisor *supervisor)
{
    return session.supervisor != 0 && input_follow_closes(is_closed_by_program, supervisor);
}

void outside_state_save(Supervisor *supervisor, const Worker *program)
{
    outside_state_follow_closes(supervisor);
    save(methods, &supervisor->run, program);
    text_truncate(&supervisor->why_no_restart, 0);
    if (session.executable == NULL)
        text_add(&supervisor->why_no_restart,
                 "these tests run in a child of the program, which cannot be started by itself");
    else if (session.shared_descriptor < 0)
        text_add(&supervisor->why_no_restart, "the limits on files leave no way to start the program again");
    else if (input_is_as_at_start(&supervisor->why_no_restart))
        files_allow_restart(&(Savepoint){0}, &supervisor->why_no_restart);
}

bool restart_is_possible(const Supervisor *supervisor)
{
    return supervisor->why_no_restart.length == 0;
}

void restart_is_useless(Supervisor *supervisor)
{
    if (restart_is_possible(supervisor))
        text_add(&supervisor->why_no_restart, "the writer of that named pipe would not send the same again");
}

static void explain_no_restart(Supervisor *supervisor, Text *why)
{
    if (supervisor->run.plan.lacks_snapshot)
        text_printf(why, "%s, so it needs a new start of the program, but ", supervisor->run.plan.reason);
    text_add(why, text_string(&supervisor->why_no_restart));
}

static void say_refusal(const UnitRecord *unit, const Text *why)
{
    console_say(TONE_BAD, "%s is not %s: %s", unit->name, unit->tally.failures > 0 ? "retried" : "repeated",
                text_string(why));
}

void restart_say_refusal(Supervisor *supervisor, const UnitRecord *unit)
{
    Text why = {0};
    explain_no_restart(supervisor, &why);
    say_refusal(unit, &why);
    text_release(&why);
}

static bool has_way_to_start(Supervisor *supervisor, Text *why_not)
{
    if (restart_is_possible(supervisor) || holder(supervisor) != 0 ||
        supervisor->scheduler->terms.isolation == ISOLATION_NONE)
        return true;
    explain_no_restart(supervisor, why_not);
    return false;
}

static Savepoint savepoint_of(const Supervisor *supervisor, const UnitRecord *unit, bool has_failed)
{
    return (Savepoint){.unit = unit->name,
                       .settings = &unit->settings,
                       .holder = holder(supervisor),
                       .has_failed = has_failed,
                       .can_restart = restart_is_possible(supervisor) &&
                                      supervisor->scheduler->terms.isolation != ISOLATION_NONE};
}

/* main() must not run again on the files that it has made, not even for a replay. */
static void check_restart(Supervisor *supervisor, Savepoint *point)
{
    if (point->can_restart && !files_allow_restart(point, &supervisor->why_no_restart))
        supervisor->scheduler->terms.can_restart = point->can_restart = false;
}

const char *why_no_further_attempt(Supervisor *supervisor, const UnitRecord *unit)
{
    static Text why;
    text_truncate(&why, 0);
    Savepoint point = savepoint_of(supervisor, unit, true);
    check_restart(supervisor, &point);
    return input_rollback.restore(&point, &why) && files_allow_retry(&point, &why) &&
                   has_way_to_start(supervisor, &why)
               ? NULL
               : text_string(&why);
}

const char *why_no_start(Supervisor *supervisor, const UnitRecord *unit)
{
    static Text why;
    text_truncate(&why, 0);
    Savepoint point = savepoint_of(supervisor, unit, true);
    check_restart(supervisor, &point);
    return has_way_to_start(supervisor, &why) ? NULL : text_string(&why);
}

/* No failure is being made up for, so what cannot be put back may stay, as it would without the library. */
static bool restore_what_can_be(const Savepoint *point, Text *why_not)
{
    if (!input_rollback.restore(point, why_not))
        console_say(TONE_PLAIN, "%s goes on although %s", point->unit, text_string(why_not));
    text_truncate(why_not, 0);
    if (!file_rollback.restore(point, why_not))
        console_say(TONE_PLAIN, "%s goes on although %s", point->unit, text_string(why_not));
    text_truncate(why_not, 0);
    return cleanup_rollback.restore(point, why_not);
}

bool outside_state_restore(Supervisor *supervisor, const UnitRecord *unit, const Worker *last,
                           bool (*run_is_ending)(void))
{
    Savepoint point = savepoint_of(supervisor, unit, last->record.failures > 0 || unit->suspended != NULL);
    point.attempt = last->record.number;
    point.run_is_ending = run_is_ending;
    Text why = {0};
    const bool only_resumes = unit->suspended != NULL && unit->tally.failures == 0;
    const bool is_restored =
        has_way_to_start(supervisor, &why) &&
        (only_resumes ? restore_what_can_be(&point, &why) : rollback_restore(methods, &point, &why));
    if (!is_restored) {
        say_refusal(unit, &why);
        check_restart(supervisor, &point);
    }
    text_release(&why);
    return is_restored;
}

void outside_state_commit(void)
{
    rollback_commit(methods);
}
