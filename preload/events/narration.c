#include "preload/events/narration.h"

#include "preload/contract/interval.h"
#include "preload/contract/variables.h"
#include "preload/events/console.h"
#include "preload/events/surroundings.h"

#include <inttypes.h>
#include <string.h>
#include <sys/wait.h>

enum { MOST_SKIPPED_ATTEMPTS_LISTED = 10 };

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static void add_place(Text *text, const Place *place)
{
    text_add(text, place->name);
    if (place->line > 0)
        text_printf(text, " (%s:%d)", place->file, place->line);
}

static void add_indented(Text *text, const char *lines)
{
    for (const char *at = lines; *at != '\0'; at++) {
        if (*at != '\n')
            text_add_bytes(text, at, 1);
        else if (at[1] != '\0')
            text_add(text, "\n    ");
    }
}

static void add_backtrace(Text *text, const StackFrame *frames, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const StackFrame *frame = &frames[i];
        if (frames[0].thread != frames[count - 1].thread && (i == 0 || frame->thread != frames[i - 1].thread))
            text_printf(text, "\n    thread %u:", frame->thread);
        text_printf(text, "\n      at %s",
                    frame->function != NULL && *frame->function != '\0' ? frame->function : "??");
        if (frame->file != NULL && frame->line > 0)
            text_printf(text, " (%s:%d)", frame->file, frame->line);
        else if (frame->module != NULL)
            text_printf(text, " (in %s)", path_base_name(frame->module));
    }
}

void narrate_issue(const TestEvent *event)
{
    const TestOutcome *outcome = &event->outcome;
    Text line = {0};
    text_printf(&line, "attempt %" PRIu64, event->attempt);
    if (event->most_attempts > 0)
        text_printf(&line, " of %" PRIu64, event->most_attempts);
    text_printf(&line, ": %s", event->test != NULL ? event->test : event->unit);
    if (event->fixture != NULL) {
        text_add(&line, ": fixture ");
        add_place(&line, event->fixture);
    }
    text_printf(&line, " failed (%s)", result_name(outcome->result));
    const bool place_is_told = event->fixture != NULL && event->fixture->line == outcome->line;
    if (outcome->file != NULL && outcome->line > 0 && !place_is_told)
        text_printf(&line, " at %s:%d", outcome->file, outcome->line);
    if (outcome->message != NULL && outcome->message[0] != '\0') {
        text_add(&line, ": ");
        add_indented(&line, outcome->message);
    }
    add_backtrace(&line, event->frames, event->frame_count);
    if (event->uncounted)
        console_warning("%s\n    the framework does not count this, so it earns no retry",
                        text_string(&line));
    else
        console_say(TONE_BAD, "%s", text_string(&line));
    text_release(&line);
}

void narrate_attempts_skipped(const UnitEvent *event)
{
    Text fixtures = {0};
    for (size_t i = 0; i < event->fixture_count; i++) {
        text_add(&fixtures, i == 0 ? ", with fixtures " : ", ");
        add_place(&fixtures, &event->fixtures[i]);
    }
    const uint64_t first = tally_attempts(&event->tally) + 1;
    const uint64_t last = event->settings->attempts;
    if (last - first >= MOST_SKIPPED_ATTEMPTS_LISTED) {
        console_say(TONE_PLAIN, "%s: attempts %" PRIu64 " to %" PRIu64 " skipped%s", event->name, first, last,
                    text_string(&fixtures));
    } else {
        for (uint64_t attempt = first; attempt <= last; attempt++)
            console_say(TONE_PLAIN, "%s: attempt %" PRIu64 " of %" PRIu64 " skipped%s", event->name, attempt,
                        last, text_string(&fixtures));
    }
    text_release(&fixtures);
}

void narrate_progress(const UnitEvent *event)
{
    const Settings *settings = event->settings;
    const uint64_t done = tally_attempts(&event->tally);
    const double seconds = (double)event->elapsed / (double)SECOND;
    const double rate = seconds > 0 ? (double)done / seconds : 0;
    double left = rate > 0 ? (double)(shard_attempts(settings) - done) / rate : -1;
    const double allowed = (double)settings->duration / (double)SECOND - seconds;
    if (settings->duration > 0 && (left < 0 || allowed < left))
        left = allowed > 0 ? allowed : 0;

    Text line = {0};
    text_printf(&line, "%" PRIu64 " attempt%s, %.*f/s, %" PRIu64 " failure%s", done, plural(done),
                rate < 10 ? 1 : 0, rate, event->tally.failures, plural(event->tally.failures));
    if (left >= 0)
        text_printf(&line, ", %" PRIu64 ":%02" PRIu64 " left", (uint64_t)left / 60, (uint64_t)left % 60);
    text_printf(&line, ": %s", event->name);
    console_show_live(text_string(&line));
    text_release(&line);
}

/* Three significant digits, never with an exponent. */
static void add_percentage(Text *text, double fraction)
{
    const double percent = fraction * 100;
    int decimals = 0;
    double bound = 99.95;
    while (percent > 0 && percent < bound && decimals < 12) {
        bound /= 10;
        decimals++;
    }
    text_printf(text, "%.*f%%", decimals, percent);
}

static void add_rate(Text *line, uint64_t failures, uint64_t trials, const char *noun)
{
    const Interval interval = failure_rate_interval(failures, trials);
    text_printf(line, "%" PRIu64 " of %" PRIu64 " %s%s failed; failure rate ", failures, trials, noun,
                plural(trials));
    add_percentage(line, (double)failures / (double)trials);
    text_add(line, " (95% interval ");
    add_percentage(line, interval.low);
    text_add(line, " to ");
    add_percentage(line, interval.high);
    text_add(line, ")");
}

void narrate_rate(const UnitEvent *event)
{
    const uint64_t failures = event->tally.failures;
    const uint64_t attempts = event->tally.passes + failures;
    if (attempts == 0)
        return;
    Text line = {0};
    if (failures == 0)
        text_printf(&line, "%" PRIu64 " clean attempt%s", attempts, plural(attempts));
    else
        add_rate(&line, failures, attempts, "attempt");
    console_say(failures == 0 ? TONE_GOOD : TONE_BAD, "%s: %s", event->name, text_string(&line));
    text_release(&line);
}

void narrate_whole_runs_progress(const WholeRunsEvent *event)
{
    Text line = {0};
    text_printf(&line, "whole run %" PRIu64 ": %s", event->count + 1, event->program);
    console_show_live(text_string(&line));
    text_release(&line);
}

static void add_bound(Text *line, const WholeRunsEvent *event)
{
    const uint64_t seconds = (uint64_t)(event->elapsed / SECOND) + 1;
    text_printf(line, "%" PRIu64 " clean whole run%s; with 95%% confidence the failure rate is below ",
                event->count, plural(event->count));
    add_percentage(line, failure_rate_ruled_out(event->count));
    if (seconds < event->count)
        text_printf(line,
                    "\n    all ran within %" PRIu64
                    " second%s, so this does not cover other times of day (--chaos clock varies the clock)",
                    seconds, plural(seconds));
    if (event->obstacle != NULL)
        text_printf(line, "\n    no more were made, because %s", event->obstacle);
}

void narrate_whole_runs(const WholeRunsEvent *event)
{
    const int status = event->wait_status;
    Text line = {0};
    if (status != 0) {
        add_rate(&line, 1, event->count, "whole run");
        text_printf(&line,
                    "\n    it ended with %s %d; unlike the attempts, a whole run has new seeds and "
                    "addresses, and reaches the checks at exit",
                    WIFSIGNALED(status) ? "signal" : "status",
                    WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status));
    } else if (event->count > 0) {
        add_bound(&line, event);
    } else {
        text_printf(&line,
                    "no bound on the failure rate: that takes whole runs, which vary seeds and addresses and "
                    "reach the checks at exit, but %s",
                    event->obstacle != NULL ? event->obstacle : "the hunt was stopped");
    }
    console_say(status != 0        ? TONE_BAD
                : event->count > 0 ? TONE_GOOD
                                   : TONE_PLAIN,
                "%s: %s", event->program, text_string(&line));
    text_release(&line);
}

typedef struct Reproduction {
    Arena arena;
    CommandPrefix prefix;
} Reproduction;

/* Only the settings that decide what runs, and how. */
static void add_kept_setting(void *context, const char *name, const char *value)
{
    Reproduction *reproduction = context;
    const SettingKey key = setting_find(span_of(name));
    if (key != SETTING_SCOPE && key != SETTING_ONLY && key != SETTING_SERIAL &&
        key != SETTING_SKIP_FIXTURES && key != SETTING_TIMEOUT)
        return;
    Text variable = {0};
    setting_add_variable(&variable, key);
    words_printf(&reproduction->arena, &reproduction->prefix.variables, "%s=%s", variable.bytes, value);
    text_release(&variable);
}

void narrate_reproduction(const RunEvent *run, const Settings *settings, const char *library, uint64_t seed,
                          const char *drawn)
{
    Reproduction reproduction = {.prefix.library = library};
    Arena *arena = &reproduction.arena;
    Words *variables = &reproduction.prefix.variables;
    Text text = {0};
    if (drawn[0] != '\0')
        words_printf(arena, variables, VARIABLE_SEEDS "=%s", drawn);
    if (settings->shuffle || settings->chaos != 0)
        words_printf(arena, variables, "REPEAT_SEED=%" PRIu64, seed);
    words_add(arena, variables, "REPEAT_ATTEMPTS=1");
    if (settings->shuffle)
        words_add(arena, variables, "REPEAT_SHUFFLE=1");
    if (settings->chaos != 0) {
        chaos_add_names(&text, settings->chaos);
        words_printf(arena, variables, "REPEAT_CHAOS=%s", text_string(&text));
    }
    if (settings->scope != run->settings->scope)
        add_kept_setting(&reproduction, "scope", scope_word(settings->scope));
    config_each_given(run->config, run->name, add_kept_setting, &reproduction);
    text_truncate(&text, 0);
    invocation_add_command(&text, surroundings(), &reproduction.prefix);
    console_say(TONE_WARNING, "to run this attempt again: %s", text_string(&text));
    text_release(&text);
    arena_release(arena);
}

static void narrate_next_command(const SummaryLine *lines, size_t count)
{
    /* A test before a fixture or the program, and then a failed one before a flaky one. */
    const SummaryLine *chosen = lines;
    for (const SummaryLine *line = lines; line < lines + count; line++) {
        if (line->subject < chosen->subject ||
            (line->subject == chosen->subject && line->failed && !chosen->failed))
            chosen = line;
    }
    Text command = {0};
    invocation_add_next_command(&command, surroundings(), chosen->subject, chosen->name);
    console_say(TONE_WARNING, "next: %s", text_string(&command));
    text_release(&command);
}

void narrate_summary(const RunEvent *run, const SummaryLine *lines, size_t count)
{
    size_t failed = 0;
    for (size_t i = 0; i < count; i++)
        failed += lines[i].failed;
    console_say(failed > 0 ? TONE_BAD : TONE_WARNING, "summary of %s: %zu flaky, %zu failed", run->name,
                count - failed, failed);
    for (const SummaryLine *line = lines; line < lines + count; line++) {
        console_say(line->failed ? TONE_BAD : TONE_WARNING,
                    "  %s  %s (failed in %" PRIu64 " of %" PRIu64 " attempt%s%s)%s%s",
                    line->failed ? "failed" : "flaky ", line->name, line->failures, line->attempts,
                    plural(line->attempts), line->fails_as_flaky ? "; REPEAT_FLAKY=fail fails the run" : "",
                    line->reason != NULL ? ": " : "", line->reason != NULL ? line->reason : "");
    }
    narrate_next_command(lines, count);
}
