#include "preload/supervisor/output/tap.h"

#include "preload/base/plain.h"
#include "preload/base/table.h"

#include <ctype.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/wait.h>

enum { LONGEST_LINE_SHOWN = 200, SHELL_SIGNAL_BASE = 128 };

typedef struct TapReader {
    Arena arena;
    Table(Result) results;
    Vector(Key) failed;
    size_t settled;  /* how many of those belong to tests that have ended, and are not subtests of the next */
    uint64_t count;  /* of tests at the top level */
    uint64_t passes; /* likewise */
    uint64_t subtests;
    bool has_plan;
    uint64_t plan;
    Text *cause;
} TapReader;

static Key test_key(uint64_t number, uint64_t subtest)
{
    return key_mix(key_mix(0, number), subtest);
}

static bool has_directive(const char *line, size_t length)
{
    for (size_t at = 0; at < length; at += line[at] == '\\' ? 2 : 1) {
        if (line[at] != '#')
            continue;
        const char *word = line + at + 1 + strspn(line + at + 1, " \t");
        if (strncasecmp(word, "skip", 4) == 0 || strncasecmp(word, "todo", 4) == 0)
            return true;
    }
    return false;
}

static void blame(TapReader *reader, const char *line, size_t length)
{
    if (reader->cause->length == 0)
        text_add_bytes(reader->cause, line, length < LONGEST_LINE_SHOWN ? length : LONGEST_LINE_SHOWN);
}

static void read_result(TapReader *reader, const char *line, size_t length, bool is_ok)
{
    const bool is_subtest = line[0] == ' ';
    const Result result = has_directive(line, length) ? RESULT_SKIPPED
                          : is_ok                     ? RESULT_PASSED
                                                      : RESULT_FAILURE;
    reader->subtests = is_subtest ? reader->subtests + 1 : 0;
    const Key key = test_key(reader->count + 1, reader->subtests);
    *table_get(&reader->results, key, &reader->arena) = result;
    if (result == RESULT_FAILURE)
        vector_add_in(&reader->arena, &reader->failed, key);
    if (is_subtest)
        return;
    if (result == RESULT_FAILURE)
        blame(reader, line, length);
    else
        reader->failed.count = reader->settled;
    reader->settled = reader->failed.count;
    reader->passes += result == RESULT_PASSED;
    reader->count++;
}

static void read_line(TapReader *reader, const char *line, size_t length)
{
    const char *words = line + strspn(line, " ");
    const char *negated = plain_after(words, "not ");
    const char *rest = plain_after(negated != NULL ? negated : words, "ok");
    if (rest != NULL && (*rest == '\0' || isspace((unsigned char)*rest))) {
        read_result(reader, line, length, negated == NULL);
    } else if (plain_after(line, "Bail out!") != NULL) {
        blame(reader, line, length);
    } else if ((rest = plain_after(line, "1..")) != NULL && isdigit((unsigned char)*rest)) {
        reader->has_plan = true;
        reader->plan = strtoull(rest, NULL, 10);
    }
}

/* A signal ends a program without a flush, and a wrapper makes a status of it. So does _exit(). */
static bool may_have_lost_output(const TapReader *reader, int wait_status)
{
    if (reader->has_plan && reader->count >= reader->plan)
        return false;
    const int signal =
        WIFSIGNALED(wait_status) ? WTERMSIG(wait_status) : WEXITSTATUS(wait_status) - SHELL_SIGNAL_BASE;
    return (signal > 0 && signal < NSIG) || (!reader->has_plan && reader->count == 0);
}

static void remember(TapHistory *history, const TapReader *reader, int wait_status)
{
    if (may_have_lost_output(reader, wait_status) &&
        (!history->has_lost_output || reader->count < history->first_lost)) {
        history->has_lost_output = true;
        history->first_lost = reader->count;
    }
    history->has_failure = true;
    for (size_t i = 0; i < reader->settled; i++)
        vector_add(&history->failed, reader->failed.items[i]);
    if (!reader->has_plan || reader->count < reader->plan)
        vector_add(&history->interrupted, test_key(reader->count + 1, 0));
    if (reader->plan > history->largest_plan)
        history->largest_plan = reader->plan;
}

static bool makes_up_for(TapHistory *history, const TapReader *reader)
{
    VECTOR_EACH (key, &history->failed) {
        const Result *result = table_find(&reader->results, *key);
        if (result == NULL || *result != RESULT_PASSED)
            return false;
    }
    VECTOR_EACH (key, &history->interrupted) {
        const Result *result = table_find(&reader->results, *key);
        if (result != NULL && *result != RESULT_PASSED)
            return false;
    }
    for (uint64_t i = history->first_lost; history->has_lost_output && i < reader->count; i++) {
        if (*table_find(&reader->results, test_key(i + 1, 0)) != RESULT_PASSED)
            return false;
    }
    return reader->passes > 0 && reader->count >= history->largest_plan;
}

Result tap_judge(TapHistory *history, const char *output, int wait_status, bool has_failed, Text *cause)
{
    TapReader reader = {.cause = cause};
    for (const char *line = output; *line != '\0';) {
        const size_t length = strcspn(line, "\n");
        read_line(&reader, line, length);
        line += length + (line[length] == '\n');
    }
    if (cause->length == 0 && !has_failed && reader.has_plan && reader.plan != reader.count)
        text_printf(cause, "planned %" PRIu64 " tests, and ran %" PRIu64, reader.plan, reader.count);
    Result result = RESULT_FAILURE;
    if (has_failed || cause->length > 0)
        remember(history, &reader, wait_status);
    else if (history->has_failure)
        result = makes_up_for(history, &reader) ? RESULT_PASSED : RESULT_SKIPPED;
    else
        result = reader.has_plan && reader.plan == 0 ? RESULT_SKIPPED : RESULT_PASSED;
    table_release(&reader.results);
    arena_release(&reader.arena);
    return result;
}
