#include "preload/start.h"

#include "preload/base/keep_errno.h"
#include "preload/base/plain.h"
#include "preload/base/status.h"
#include "preload/contract/variables.h"
#include "preload/events/console.h"
#include "preload/hooking/hooks.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/linux/process_info.h"
#include "preload/linux/valgrind.h"
#include "preload/rollback/files/interception.h"
#include "preload/rollback/inherited.h"
#include "preload/rollback/snapshot/attributes.h"
#include "preload/rollback/snapshot/redirect.h"
#include "preload/rollback/snapshot/snapshot.h"
#include "preload/runner/adapter.h"
#include "preload/runner/attempt.h"
#include "preload/runner/crash_handler.h"
#include "preload/runner/exit_watch.h"
#include "preload/runner/sanitizer.h"
#include "preload/runner/seeds.h"
#include "preload/runner/step.h"
#include "preload/runner/variables.h"

#include "preload/supervisor/supervisor.h"
#include "preload/unhooked/coverage.h"
#include "preload/unhooked/exec_plan.h"
#include "preload/unhooked/whole_test.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

static Launch launched;
static const WholeTest *whole_test; /* NULL unless REPEAT_UNHOOKED has picked this process */

static bool is_supervised;
static bool is_part_of_a_test;
static atomic_bool runner_is_active;

bool start_is_inside_test(char *const *environment)
{
    const char *value = plain_getenv(environment, VARIABLE_INSIDE_TEST "=");
    return value != NULL && value[0] == '1';
}

bool start_is_asked_for(char *const *environment)
{
    return plain_getenv(environment, VARIABLE_RESTART "=") != NULL ||
           plain_getenv(environment, "REPEAT_SCOPE=") != NULL ||
           plain_getenv(environment, "REPEAT_CONFIG=") != NULL || whole_test_is_asked_for(environment);
}

static const char *absolute_path(const char *path)
{
    char resolved[PATH_MAX];
    return path == NULL ? NULL : arena_string(&session.arena, realpath(path, resolved));
}

static void identify_program(bool before_main)
{
    session.is_command = mark_is_for_this_process(getenv(VARIABLE_COMMAND_PID));
    const char *invoked = session.is_command ? getenv(VARIABLE_COMMAND_PATH) : NULL;
    if (invoked == NULL)
        invoked = (const char *)getauxval(AT_EXECFN);

    char link[PATH_MAX];
    const ssize_t length = readlink("/proc/self/exe", link, sizeof link);
    /* When the program was handed to the loader as an argument, the link names the loader. */
    const bool link_is_right = length > 0 && getauxval(AT_BASE) != 0;
    session.executable =
        link_is_right ? arena_copy(&session.arena, link, (size_t)length) : absolute_path(invoked);
    session.run.path = before_main ? absolute_path(invoked) : NULL;
    if (session.run.path == NULL)
        session.run.path = session.executable != NULL ? session.executable : "unknown";

    const bool is_named =
        invoked != NULL && plain_after(invoked, "/proc/") == NULL && plain_after(invoked, "/dev/fd/") == NULL;
    session.run.name = arena_string(&session.arena, path_base_name(is_named ? invoked : session.run.path));
    if (strstr(session.run.path, "/.libs/lt-") != NULL && plain_after(session.run.name, "lt-") != NULL)
        session.run.name += strlen("lt-");
}

static void identify_driver(void)
{
    session.started = clock_now();
    session.driver = driver_terms_read(&session.arena, getenv(VARIABLE_DRIVER_TERMS));
    session.is_drivers_child = session.driver.process == getppid();
    /* In a recorded environment, or another PID namespace, the log's path would lead to some other process.
     */
    if (session.driver.side_log != NULL && !session.is_drivers_child &&
        !process_descends_from(getpid(), session.driver.process))
        session.driver = (DriverTerms){0};
    console_use_file(session.driver.side_log);
}

static bool load_settings(Text *warnings, Text *error)
{
    session.run.settings = &session.settings;
    char *const *environment = whole_test != NULL ? whole_test->settings : environ;
    session.run.config =
        config_load(&session.arena, environment, (time_t)(clock_wall() / SECOND), warnings, error);
    return session.run.config != NULL &&
           config_resolve(session.run.config, &(Subject){.program = session.run.name}, &session.settings,
                          error);
}

/* For a program with no framework: whether the user has picked it out. */
static bool is_named_for_process_scope(void)
{
    if (session.settings.scope != SCOPE_PROCESS)
        return false;
    const PatternList *match = session.settings.match;
    if (session.is_command || whole_test != NULL ||
        (match != NULL && pattern_list_matches(match, &(Subject){.program = session.run.name})))
        return true;
    Settings of_others;
    Text unwanted = {0};
    config_resolve(session.run.config, &(Subject){0}, &of_others, &unwanted);
    text_release(&unwanted);
    return of_others.scope != SCOPE_PROCESS;
}

static void say_warnings(const Text *warnings)
{
    for (const char *line = text_string(warnings); *line != '\0';) {
        const size_t length = strcspn(line, "\n");
        console_warning("%.*s", (int)length, line);
        line += length + (line[length] == '\n');
    }
}

static bool is_under_debugger(const ProcessStatus *status)
{
    ProcessInfo tracer;
    return process_read(process_status_tracer(status), &tracer) &&
           (strstr(tracer.name, "gdb") != NULL || strstr(tracer.name, "lldb") != NULL);
}

/* Without isolation a supervisor is wanted only to watch the output and to count a hunt. */
static bool supervises_itself(bool is_debugged)
{
    return session.settings.isolation == ISOLATION_NONE &&
           (is_debugged || (!session.wants_output && session.settings.criteria == CRITERIA_SOME &&
                            session.settings.cleanup == NULL));
}

static void run_unchanged(const char *verb, const char *why)
{
    /* The test around it is attempted as a whole, so nothing is lost. */
    if (whole_test_is_around())
        return;
    if (settings_ask_for_hunt(&session.settings) && coverage_program_is_alone()) {
        console_error("cannot %s %s, so a hunt could repeat nothing: %s", verb, session.run.name, why);
        _exit(STATUS_BAD_INPUT);
    }
    console_warning("cannot %s %s, so it runs unchanged: %s", verb, session.run.name, why);
    coverage_note_obstacle(why);
}

/* The program's code is under way, and may have things that only this very process can have. */
static void check_late_split(const ProcessStatus *status)
{
    Text cause = {0};
    if (!is_supervised)
        attributes_note_start(status);
    if (!snapshot_prepare_split(&cause)) {
        text_add(&cause, ", so its tests must stay in this process and get one attempt");
        session.why_one_attempt = arena_string(&session.arena, text_string(&cause));
    }
    text_release(&cause);
}

/* Before the split, a copy gets the page tables of the patched code, and need not fault it in again. */
static void patch_libc(void)
{
    static const char *const always_hooked[] = {"getppid", "kill", "sigaction", "sigaltstack", NULL};
    hooks_expect(always_hooked);
    if (config_may_roll_back_files(session.run.config) && !process_has_threads())
        interception_place_hooks();
}

/* False, after saying why, when the program must run unchanged. */
static bool find_supervisor(bool before_main)
{
    ProcessStatus status;
    process_read_status(0, &status);
    const bool is_debugged = is_under_debugger(&status);
    const bool needs_no_split = supervises_itself(is_debugged);
    coverage_note_parent();
    if (launched.obstacle != NULL && session.settings.scope != SCOPE_PROCESS) {
        run_unchanged("hook", launched.obstacle);
        return false;
    }
    if (!before_main && process_has_threads() && !needs_no_split) {
        run_unchanged("supervise",
                      "it had threads before its test framework was loaded; add the framework's "
                      "library to LD_PRELOAD, or set REPEAT_ISOLATION=none and REPEAT_ROLLBACK=memory");
        return false;
    }
    coverage_note_program(launched.hooked != NULL && !is_supervised);
    if (session.settings.verbose && launched.hooked != NULL)
        console_say(TONE_PLAIN, "%s: hooked %s", session.run.name, launched.hooked);
    /* Chosen before there is a supervisor, so that both know it. */
    session.seed = session.settings.has_seed ? session.settings.seed : random_seed() >> 32;
    const bool is_late = !before_main || launched.is_in_other_constructor;
    if (is_late && !needs_no_split)
        check_late_split(&status);
    inherited_record(before_main ? INT_MAX : STDERR_FILENO);
    if (needs_no_split || session.why_one_attempt != NULL) {
        session.supervisor = 0;
        supervisor_start_within();
        launched.follow_exits();
    } else {
        if (is_debugged)
            console_warning(
                "tests run in a child process, out of the debugger's sight; set REPEAT_ISOLATION=none");
        patch_libc();
        attributes_note_start(&status);
        supervisor_start(before_main, is_debugged);
        if (is_late)
            snapshot_finish_split();
    }
    client_open(0);
    return true;
}

static void join_supervisor(uint32_t channel)
{
    ProcessStatus status;
    process_read_status(0, &status);
    attributes_note_start(&status);
    inherited_record(INT_MAX);
    client_open(channel);
}

static void begin_as_program(bool is_restart, bool before_main)
{
    is_supervised = true;
    if (before_main)
        variables_make_room(launched.arguments);
    crash_handler_install();
    sanitizer_listen();
    seeds_begin();
    variables_set_inside_test(false);
    variables_set_attempt(1);
    if (is_restart)
        attempt_begin_fast_forward();
    else
        attempt_begin_program(session.settings.chaos, attempt_seed(session.seed, session.settings.shard));
    if (whole_test != NULL) {
        whole_test_obey_quarantine();
        attempt_begin_process_unit(whole_test->id, whole_test->may_print_tap);
        whole_test_begin_attempt();
    } else if (session.settings.scope == SCOPE_PROCESS) {
        attempt_begin_process_unit(session.run.name,
                                   launched.foresee_reports != NULL && launched.foresee_reports());
    }
}

void start_run(const Launch *launch, bool before_main)
{
    if (is_supervised || (getenv(VARIABLE_VALGRIND) != NULL && !valgrind_is_running()))
        return;
    unsetenv(VARIABLE_VALGRIND);
    launched = *launch;
    session.run.arguments = launch->arguments;
    session.run.framework = launch->framework != NULL ? launch->framework : "none";
    session.library = absolute_path(launch->library);
    identify_program(before_main);
    identify_driver();
    supervisor_join_whole_run();
    uint32_t restart_channel = 0;
    const bool is_restart = supervisor_join(&restart_channel);
    if (launch->framework != NULL)
        exec_plan_leave_alone();
    if (launch->framework == NULL || launch->obstacle != NULL)
        whole_test = whole_test_find(is_restart);
    if (whole_test != NULL)
        session.run.name = whole_test->name;

    Text warnings = {0};
    Text error = {0};
    const bool settings_are_good = load_settings(&warnings, &error);
    if (launch->framework != NULL || is_restart || (settings_are_good && is_named_for_process_scope())) {
        if (!is_restart && whole_test == NULL)
            say_warnings(&warnings);
        if (!settings_are_good) {
            console_error("%s", text_string(&error));
            _exit(STATUS_BAD_INPUT);
        }
        if (session.whole_run != 0)
            settings_limit_to_attempt(&session.settings, session.whole_run);
        session.launcher_folder = getenv(VARIABLE_LAUNCHER_DIR);
        session.wants_output =
            session.settings.report_dir != NULL || getenv(VARIABLE_LAUNCHER_WANTS_OUTPUT) != NULL;
        if (is_restart)
            join_supervisor(restart_channel);
        if (is_restart || find_supervisor(before_main))
            begin_as_program(is_restart, before_main);
        variables_prepare_for_main();
    }
    text_release(&warnings);
    text_release(&error);
}

/* A child that main() forked to run tests in is a run of its own. */
static bool start_in_forked_child(void)
{
    if (session.settings.scope == SCOPE_PROCESS)
        return false;
    if (session.supervisor == 0) {
        console_warning("REPEAT_ISOLATION=none does not follow a fork, so these tests run unchanged");
        return false;
    }
    /* A new start would run main() again, not this child. */
    session.executable = NULL;
    session.is_drivers_child = false;
    code_forget_declarations();
    flush_streams();
    return find_supervisor(false);
}

bool runner_enter(void)
{
    KEEP_ERRNO;
    if (!is_supervised || is_part_of_a_test || atomic_exchange(&runner_is_active, true))
        return false;
    if (!client_is_ours() && !start_in_forked_child()) {
        is_part_of_a_test = true;
        return false;
    }
    variables_set_inside_test(true);
    step_set_phase(PHASE_FRAMEWORK);
    exit_watch_begin();
    return true;
}

void runner_leave(void)
{
    KEEP_ERRNO;
    is_part_of_a_test = !client_is_ours();
    exit_watch_end();
    step_set_phase(PHASE_OUTSIDE);
    variables_set_inside_test(session.settings.scope == SCOPE_PROCESS || is_part_of_a_test);
    runner_is_active = false;
}

Supervision runner_supervision(void)
{
    if (session.supervisor != 0)
        return SUPERVISED;
    ProcessStatus status;
    process_read_status(0, &status);
    return is_under_debugger(&status) ? SELF_SUPERVISED_IN_DEBUGGER : SELF_SUPERVISED;
}
