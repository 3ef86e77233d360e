#include "preload/events/event_file.h"

#include "preload/contract/run_labels.h"
#include "preload/contract/variables.h"
#include "preload/events/build_digest.h"
#include "preload/events/console.h"
#include "preload/events/json.h"
#include "preload/events/line_file.h"
#include "preload/events/surroundings.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

enum { FORMAT_VERSION = 1, MOST_BUFFERED = 32 * 1024 };

static LineFile user_file;
static LineFile launcher_file;
static Text lines;
static bool has_issue;

const char *scope_word(Scope scope)
{
    static const char words[][8] = {"process", "suite", "case", "test"};
    return words[scope];
}

static const char *criteria_word(Criteria criteria)
{
    return criteria == CRITERIA_EVERY ? "EVERY" : "SOME";
}

bool event_file_is_open(void)
{
    return user_file.path.length > 0 || launcher_file.path.length > 0;
}

bool event_file_reaches_launcher(void)
{
    return launcher_file.path.length > 0 && access(text_string(&launcher_file.path), F_OK) == 0;
}

void event_file_flush(void)
{
    if (lines.length == 0)
        return;
    line_file_append(&user_file, &lines);
    line_file_append(&launcher_file, &lines);
    text_truncate(&lines, 0);
}

void event_file_discard(void)
{
    text_truncate(&lines, 0);
    line_file_remove(&user_file);
    line_file_remove(&launcher_file);
}

static void open_record(Text *json, const char *kind)
{
    json_open(json, NULL, '{');
    json_number(json, "version", FORMAT_VERSION);
    json_string(json, "kind", kind);
    json_seconds(json, "time", clock_wall());
}

static bool begin(const char *kind)
{
    if (!event_file_is_open())
        return false;
    open_record(&lines, kind);
    return true;
}

static void end(void)
{
    text_add(&lines, "}\n");
    if (lines.length >= MOST_BUFFERED)
        event_file_flush();
}

static void add_decimal_string(const char *key, uint64_t number)
{
    char digits[24];
    snprintf(digits, sizeof digits, "%" PRIu64, number);
    json_string(&lines, key, digits);
}

static void add_given_setting(void *context, const char *key, const char *value)
{
    (void)context;
    if (strcmp(key, "attempts") != 0 && strcmp(key, "criteria") != 0 && strcmp(key, "scope") != 0)
        json_string(&lines, key, value);
}

static void add_run_id(Text *json)
{
    const char *id = environment_value(environ, VARIABLE_RUN_ID);
    if (id != NULL)
        json_string(json, "run", id);
}

static void add_revision(const RunEvent *run)
{
    const char *named = revision_named(run->settings, environ);
    if (named != NULL) {
        json_string(&lines, "revision", named);
        return;
    }
    /* A report folder may be compared with those of other machines, and repeat-run's history is not. */
    const bool is_portable = run->settings->report_dir != NULL;
    char label[32];
    snprintf(label, sizeof label, BUILD_REVISION_PREFIX "%016" PRIx64, build_digest(run->path, is_portable));
    json_string(&lines, "revision", label);
}

static void add_arguments(const Words *command)
{
    json_open(&lines, "arguments", '[');
    for (size_t i = 1; i < command->count; i++) {
        char placeholder[24];
        snprintf(placeholder, sizeof placeholder, "$%zu", i);
        json_string(&lines, NULL, placeholder);
    }
    json_close(&lines, ']');
    if (command->count > 1)
        json_string(&lines, "argumentDigest", digest_of_words(command->items + 1, command->count - 1).text);
}

static void add_run(const RunEvent *run, const Words *command)
{
    const Settings *settings = run->settings;
    json_string(&lines, "program", run->path);
    json_string(&lines, "name", run->name);
    if (surroundings_folder() != NULL)
        json_string(&lines, "folder", surroundings_folder());
    json_string(&lines, "framework", run->framework);
    add_run_id(&lines);
    add_revision(run);
    json_open(&lines, "settings", '{');
    add_decimal_string("attempts", settings->attempts);
    json_string(&lines, "criteria", criteria_word(settings->criteria));
    json_string(&lines, "scope", scope_word(settings->scope));
    config_each_given(run->config, run->name, add_given_setting, NULL);
    json_close(&lines, '}');
    add_arguments(command);
    struct utsname machine;
    json_string(&lines, "host", uname(&machine) == 0 ? machine.nodename : "");
    json_number(&lines, "pid", (uint64_t)getpid());
    if (settings->shard_count > 1) {
        json_number(&lines, "shard", settings->shard);
        json_number(&lines, "shardCount", settings->shard_count);
    }
}

bool event_file_open(const RunEvent *run, const char *launcher_folder)
{
    const Words *command = surroundings_note_start(run);
    const char *folder = run->settings->report_dir;
    if (folder != NULL && !line_file_create(&user_file, folder, run->name)) {
        console_error("REPEAT_REPORT_DIR=%s: cannot create an event file there: %s; "
                      "it takes a folder that can be written to",
                      folder, strerror(errno));
        return false;
    }
    /* The folder is gone when the program has outlived repeat-run, and must not come back. */
    if (launcher_folder != NULL &&
        (access(launcher_folder, W_OK) != 0 || !line_file_create(&launcher_file, launcher_folder, run->name)))
        console_warning("repeat-run will not hear of this program: %s: %s", launcher_folder, strerror(errno));
    if (begin("runStarted")) {
        add_run(run, command);
        end();
        event_file_flush();
    }
    return true;
}

static bool begin_test_event(const char *kind, const TestEvent *event)
{
    if (!begin(kind))
        return false;
    if (event->test != NULL)
        json_string(&lines, "testID", event->test);
    json_string(&lines, "unit", event->unit);
    json_number(&lines, "iteration", event->attempt);
    if (event->is_muted)
        json_bool(&lines, "muted", true);
    return true;
}

static void add_output(const TestEvent *event)
{
    if (event->output == NULL)
        return;
    json_bytes(&lines, "output", text_string(event->output), event->output->length);
    if (event->output_dropped > 0)
        json_number(&lines, "outputDropped", event->output_dropped);
}

static void add_file_and_line(const char *file, int line)
{
    json_string(&lines, "file", file);
    json_number(&lines, "line", line > 0 ? (uint64_t)line : 0);
}

static void add_backtrace(const TestEvent *event)
{
    if (event->frame_count == 0)
        return;
    json_open(&lines, "backtrace", '[');
    for (size_t i = 0; i < event->frame_count; i++) {
        const StackFrame *frame = &event->frames[i];
        json_open(&lines, NULL, '{');
        json_string(&lines, "function", frame->function);
        add_file_and_line(frame->file, frame->line);
        json_number(&lines, "thread", frame->thread);
        if (frame->module != NULL)
            json_string(&lines, "module", frame->module);
        json_close(&lines, '}');
    }
    json_close(&lines, ']');
}

static void add_surroundings(void)
{
    const RedactedInvocation *found = surroundings();
    if (found->folder != NULL)
        json_string(&lines, "directory", found->folder);
    json_open(&lines, "variables", '[');
    VECTOR_EACH (name, &found->variables)
        json_string(&lines, NULL, *name);
    json_close(&lines, ']');
    if (found->preloads != NULL)
        json_string(&lines, "preloads", found->preloads);
    if (found->record != NULL)
        json_string(&lines, "record", found->record);
}

void event_test_started(const TestEvent *event)
{
    if (begin_test_event("testStarted", event))
        end();
}

void event_issue(const TestEvent *event)
{
    const bool is_first = !has_issue;
    has_issue = true;
    if (!begin_test_event("issueRecorded", event))
        return;
    if (event->fixture != NULL)
        json_string(&lines, "fixture", event->fixture->name);
    json_string(&lines, "result", result_name(event->outcome.result));
    json_string(&lines, "message", event->outcome.message);
    add_file_and_line(event->outcome.file, event->outcome.line);
    json_bool(&lines, "counted", !event->uncounted);
    add_backtrace(event);
    if (event->test == NULL)
        add_output(event);
    /* Written now, because the run may be killed before its last event. */
    if (is_first && surroundings()->record != NULL)
        add_surroundings();
    end();
}

void event_test_ended(const TestEvent *event)
{
    if (!begin_test_event("testEnded", event))
        return;
    json_string(&lines, "result", result_name(event->outcome.result));
    json_seconds(&lines, "duration", event->outcome.duration);
    if (event->unreached)
        json_bool(&lines, "reached", false);
    add_backtrace(event);
    add_output(event);
    end();
}

void event_still_running(const TestEvent *event, const DriverTerms *driver)
{
    if (!begin_test_event("stillRunning", event))
        return;
    json_seconds(&lines, "duration", event->outcome.duration);
    if (driver != NULL) {
        json_string(&lines, "driver", driver_name(driver->driver));
        json_seconds(&lines, "limit", driver->limit);
    }
    add_backtrace(event);
    add_output(event);
    end();
}

static void write_test_left_out(const char *kind, const char *test, const char *reason)
{
    if (!begin(kind))
        return;
    json_string(&lines, "testID", test);
    json_string(&lines, "reason", reason);
    end();
}

void event_test_not_run(const char *test, const char *why)
{
    write_test_left_out("testNotRun", test, why);
}

void event_test_muted(const char *test, const char *reason)
{
    write_test_left_out("testMuted", test, reason);
}

void event_test_quarantined(const char *test, const char *reason)
{
    write_test_left_out("testQuarantined", test, reason);
}

void event_attempt_varied(const char *unit, uint64_t attempt, const char *varied)
{
    if (!begin_test_event("attemptVaried", &(TestEvent){.unit = unit, .attempt = attempt}))
        return;
    json_string(&lines, "varied", varied);
    end();
}

void event_files_left(const char *unit, uint64_t attempt, const Leftovers *leftovers)
{
    if (!begin_test_event("filesLeft", &(TestEvent){.unit = unit, .attempt = attempt}))
        return;
    json_open(&lines, "paths", '[');
    for (size_t i = 0; i < leftovers->count; i++)
        json_string(&lines, NULL, leftovers->paths[i]);
    json_close(&lines, ']');
    if (leftovers->kept_in != NULL)
        json_string(&lines, "keptIn", leftovers->kept_in);
    end();
}

void event_warning(const char *message, bool is_general)
{
    if (!begin("warning"))
        return;
    json_string(&lines, "message", message);
    if (is_general)
        json_bool(&lines, "general", true);
    end();
}

void event_program_not_covered(const char *folder, const char *program, const char *why)
{
    LineFile file = {0};
    if (folder == NULL || access(folder, W_OK) != 0 ||
        !line_file_create(&file, folder, path_base_name(program)))
        return;
    Text record = {0};
    open_record(&record, "programNotCovered");
    add_run_id(&record);
    json_string(&record, "program", program);
    json_string(&record, "reason", why);
    text_add(&record, "}\n");
    line_file_append(&file, &record);
    close(file.descriptor);
    text_release(&file.path);
    text_release(&record);
}

void event_attempts_folded(const UnitEvent *event, uint64_t count)
{
    if (!begin("attemptsFolded"))
        return;
    json_string(&lines, "unit", event->name);
    json_number(&lines, "count", count);
    json_open(&lines, "tests", '[');
    for (size_t i = 0; i < event->test_count; i++) {
        json_open(&lines, NULL, '{');
        json_string(&lines, "testID", event->tests[i].id);
        json_number(&lines, "passed", event->tests[i].passed);
        json_number(&lines, "skipped", event->tests[i].skipped);
        json_close(&lines, '}');
    }
    json_close(&lines, ']');
    end();
}

static void add_test_ids(const char *key, const UnitEvent *event, bool only_failed)
{
    json_open(&lines, key, '[');
    for (size_t i = 0; i < event->test_count; i++) {
        if (!only_failed || event->tests[i].failed)
            json_string(&lines, NULL, event->tests[i].id);
    }
    json_close(&lines, ']');
}

void event_attempts_skipped(const UnitEvent *event)
{
    if (!begin("attemptSkipped"))
        return;
    json_string(&lines, "unit", event->name);
    json_number(&lines, "iteration", tally_attempts(&event->tally) + 1);
    json_number(&lines, "lastIteration", event->settings->attempts);
    add_test_ids("tests", event, false);
    json_open(&lines, "fixtures", '[');
    for (size_t i = 0; i < event->fixture_count; i++) {
        json_open(&lines, NULL, '{');
        json_string(&lines, "name", event->fixtures[i].name);
        add_file_and_line(event->fixtures[i].file, event->fixtures[i].line);
        json_close(&lines, '}');
    }
    json_close(&lines, ']');
    end();
}

void event_verdict(const UnitEvent *event)
{
    if (!begin("verdict"))
        return;
    const Settings *settings = event->settings;
    json_string(&lines, "unit", event->name);
    json_string(&lines, "verdict", verdict_name(event->verdict));
    json_number(&lines, "attempts", tally_attempts(&event->tally));
    json_number(&lines, "failedAttempts", event->tally.failures);
    json_bool(&lines, "red", verdict_is_red(settings, event->verdict));
    add_test_ids("failedTests", event, true);
    json_string(&lines, "scope", scope_word(settings->scope));
    json_string(&lines, "criteria", criteria_word(settings->criteria));
    if (settings->reason != NULL)
        json_string(&lines, "reason", settings->reason);
    if (event->is_left_out)
        json_bool(&lines, "repeatable", false);
    if (settings->shuffle || settings->chaos != 0)
        add_decimal_string("seed", event->seed);
    end();
}

void event_whole_runs(const WholeRunsEvent *event)
{
    if (!begin("wholeRuns"))
        return;
    json_number(&lines, "count", event->count);
    json_bool(&lines, "failed", event->wait_status != 0);
    json_seconds(&lines, "duration", event->elapsed);
    if (event->obstacle != NULL)
        json_string(&lines, "reason", event->obstacle);
    end();
}

void event_output_rejected(const char *message, const char *line)
{
    if (!begin("outputRejected"))
        return;
    json_string(&lines, "message", message);
    json_string(&lines, "output", line);
    end();
}

void event_run_ended(int status, int signal, bool is_expected, bool was_interrupted)
{
    if (!begin("runEnded"))
        return;
    json_number(&lines, "status", (uint64_t)(signal != 0 ? 128 + signal : status));
    if (signal != 0)
        json_number(&lines, "signal", (uint64_t)signal);
    if (was_interrupted)
        json_bool(&lines, "interrupted", true);
    if (is_expected)
        json_bool(&lines, "expected", true);
    if (has_issue)
        add_surroundings();
    end();
    event_file_flush();
}
