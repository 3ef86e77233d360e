#include "inspect/sweep/result.h"

#include "inspect/lib/json.h"
#include "inspect/lib/paths.h"
#include "inspect/sweep/diagnosis.h"
#include "preload/base/plain.h"

#include <string.h>
#include <sys/wait.h>

/* Findings and coverage, while they are put together. Both are keyed by a program's path. */
typedef struct Sum {
    json_t *findings;
    json_t *failed;   /* for each program, an object with the IDs of the tests that some finding names */
    json_t *coverage; /* for each program, its entry with `tests` as an object by ID */
    json_t *uncovered;
} Sum;

static Sum sum_start(void)
{
    return (Sum){json_array(), json_object(), json_object(), json_array()};
}

static json_t *object_at(json_t *parent, const char *key)
{
    if (json_object_get(parent, key) == NULL)
        json_object_set_new(parent, key, json_object());
    return json_object_get(parent, key);
}

static bool have_equal(const json_t *first, const json_t *second, const char *key)
{
    return json_equal(json_object_get(first, key), json_object_get(second, key));
}

static json_t *find_same_culprits(const json_t *findings, const json_t *finding)
{
    for (size_t i = 0;
         json_array_size(json_object_get(finding, "culprits")) > 0 && i < json_array_size(findings); i++) {
        json_t *other = json_array_get(findings, i);
        if (have_equal(finding, other, "program") && have_equal(finding, other, "cause") &&
            have_equal(finding, other, "culprits"))
            return other;
    }
    return NULL;
}

/* Appends the tests in `ids` that no finding has named yet. */
static void add_unnamed(json_t *list, const json_t *ids, json_t *named)
{
    for (size_t i = 0; json_is_string(json_array_get(ids, i)); i++) {
        const char *id = json_string_value(json_array_get(ids, i));
        if (json_object_get(named, id) == NULL)
            json_array_append(list, json_array_get(ids, i));
        json_object_set_new(named, id, json_true());
    }
}

static json_t *named_in(const Sum *sum, const json_t *finding)
{
    return object_at(sum->failed, json_get_string(finding, "program", ""));
}

/* Gives the entry that the finding went into, or NULL when all its tests have one already. */
static json_t *add_finding(const Sum *sum, json_t *finding)
{
    json_t *entry = find_same_culprits(sum->findings, finding);
    if (entry != NULL) {
        add_unnamed(json_object_get(entry, "victims"), json_object_get(finding, "victims"),
                    named_in(sum, finding));
        return entry;
    }
    entry = json_copy(finding);
    json_object_set_new(entry, "victims", json_array());
    json_object_set_new(entry, "alsoFailed", json_array());
    add_unnamed(json_object_get(entry, "victims"), json_object_get(finding, "victims"),
                named_in(sum, finding));
    const bool is_new = json_array_size(json_object_get(entry, "victims")) > 0;
    if (is_new)
        json_array_append(sum->findings, entry);
    json_decref(entry);
    return is_new ? entry : NULL;
}

/* A test may have been found in several shares, or starts of its program. The best explanation stands. */
static void add_findings(const Sum *sum, const json_t *findings)
{
    const size_t count = json_array_size(findings);
    Arena arena = {0};
    json_t **entries = arena_alloc(&arena, count + 1, sizeof(json_t *));
    for (int rank = HIGHEST_RANK; rank >= 0; rank--) {
        for (size_t i = 0; i < count; i++) {
            if (finding_rank(json_array_get(findings, i)) == rank)
                entries[i] = add_finding(sum, json_array_get(findings, i));
        }
    }
    for (size_t i = 0; i < count; i++) {
        if (entries[i] != NULL)
            add_unnamed(json_object_get(entries[i], "alsoFailed"),
                        json_object_get(json_array_get(findings, i), "alsoFailed"),
                        named_in(sum, entries[i]));
    }
    arena_release(&arena);
}

static void add_count(json_t *total, const json_t *part, const char *key)
{
    json_object_set_new(total, key, json_count(json_get_count(total, key, 0) + json_get_count(part, key, 0)));
}

static void add_test(const Sum *sum, const char *path, const char *name, json_t *test)
{
    json_t *program = object_at(sum->coverage, path);
    json_object_set_new(program, "programName", json_string(name));
    json_t *total = object_at(object_at(program, "tests"), json_get_string(test, "testID", ""));
    const bool is_in_share = json_get_flag(total, "inShare", false) || json_get_flag(test, "inShare", false);
    add_count(total, test, "attempts");
    add_count(total, test, "failures");
    json_object_update_missing(total, test);
    json_object_set_new(total, "inShare", json_boolean(is_in_share));
}

static json_t *program_entry(const char *path, const json_t *program, json_t *tests)
{
    return json_pack("{s:s, s:s, s:o}", "program", path, "programName",
                     json_get_string(program, "programName", ""), "tests", tests);
}

/* Sorts the tests that got too little into the lists of the result, and gives the number of those that it
 * took. */
static size_t list_tests(const Sum *sum, json_t *result, const char *path, json_t *program, bool is_whole)
{
    json_t *all = json_array();
    json_t *slow = json_array();
    json_t *by_reason = json_object();
    size_t taken = 0;
    const char *id = NULL;
    json_t *test = NULL;
    json_object_foreach(json_object_get(program, "tests"), id, test)
    {
        json_array_append(all, test);
        const bool is_in_share = json_get_flag(test, "inShare", false);
        taken += is_in_share || is_whole;
        if ((!is_in_share && !is_whole) || json_object_get(json_object_get(sum->failed, path), id) != NULL)
            continue;
        const char *reason = json_get_string(test, "reason", is_in_share ? NULL : "its share is missing");
        if (reason != NULL && json_object_get(by_reason, reason) == NULL)
            json_object_set_new(by_reason, reason, json_array());
        if (reason != NULL)
            json_array_append_new(json_object_get(by_reason, reason), json_string(id));
        else if (json_get_count(test, "attempts", 0) < ENOUGH_ATTEMPTS)
            json_array_append_new(slow, json_pack("{s:s, s:O?, s:O?}", "testID", id, "attempts",
                                                  json_object_get(test, "attempts"), "duration",
                                                  json_object_get(test, "duration")));
    }
    const char *reason = NULL;
    json_t *ids = NULL;
    json_object_foreach(by_reason, reason, ids) json_array_append_new(
        sum->uncovered, json_pack("{s:s, s:s, s:O}", "program", json_get_string(program, "programName", ""),
                                  "reason", reason, "tests", ids));
    json_decref(by_reason);
    if (json_array_size(slow) > 0)
        json_array_append_new(json_object_get(result, "tooSlow"),
                              program_entry(path, program, json_incref(slow)));
    json_decref(slow);
    json_array_append_new(json_object_get(result, "coverage"), program_entry(path, program, all));
    return taken;
}

/* Takes `rest` over. `is_whole` is false for one share, which leaves the other shares' tests unmentioned. */
static json_t *sum_finish(Sum *sum, json_t *rest, bool is_whole)
{
    json_t *result = json_pack("{s:o, s:[], s:o, s:n, s:n}", "findings", sum->findings, "tooSlow",
                               "notCovered", sum->uncovered, "programs", "tests");
    json_object_update_new(result, rest);
    json_object_set_new(result, "coverage", json_array());
    size_t programs = 0;
    size_t tests = 0;
    const char *path = NULL;
    json_t *program = NULL;
    json_object_foreach(sum->coverage, path, program)
    {
        const size_t taken = list_tests(sum, result, path, program, is_whole);
        programs += taken > 0;
        tests += taken;
    }
    json_object_set_new(result, "programs", json_count(programs));
    json_object_set_new(result, "tests", json_count(tests));
    json_decref(sum->failed);
    json_decref(sum->coverage);
    return result;
}

/* The result of one sweep. */

static json_t *seconds(Nanoseconds span)
{
    const Nanoseconds milliseconds = span / MILLISECOND;
    return json_real((double)milliseconds / 1000);
}

static json_t *finding_of(const Suspect *suspect)
{
    json_t *finding = json_pack("{s:o, s:o}", "program", json_text(suspect->program->path), "programName",
                                json_text(suspect->program->name));
    json_object_update(finding, suspect->finding);
    json_object_set_new(finding, "victims", json_pack("[O]", json_object_get(finding, "testID")));
    json_t *followers = json_array();
    VECTOR_EACH (test, &suspect->program->tests) {
        if ((*test)->failed_after == suspect && (*test)->why_not_covered == NULL)
            json_array_append_new(followers, json_text((*test)->id));
    }
    json_object_set_new(finding, "alsoFailed", followers);
    return finding;
}

static const char *why_not_covered(const SweptProgram *program, const SweptTest *test)
{
    if (test->why_not_covered != NULL || program->why_dropped != NULL)
        return test->why_not_covered != NULL ? test->why_not_covered : program->why_dropped;
    return test->attempts == 0 && test->skips > 0 ? "it skips itself" : NULL;
}

static void add_program(const Sum *sum, const SweptProgram *program)
{
    json_t *path = json_text(program->path);
    json_t *name = json_text(program->name);
    VECTOR_EACH (item, &program->tests) {
        const SweptTest *test = *item;
        if (!test->is_asked && test->suspect == NULL)
            continue;
        json_t *entry =
            json_pack("{s:o, s:o, s:o, s:o, s:b, s:s*}", "testID", json_text(test->id), "attempts",
                      json_count(test->attempts), "failures", json_count(test->failures), "duration",
                      seconds(test->duration + program->overhead), "inShare",
                      program->weight > 0 && test->is_asked, "reason", why_not_covered(program, test));
        add_test(sum, json_string_value(path), json_string_value(name), entry);
        json_decref(entry);
    }
    json_decref(path);
    json_decref(name);
}

json_t *result_make(const Sweep *sweep)
{
    Sum sum = sum_start();
    json_t *findings = json_array();
    VECTOR_EACH (suspect, &sweep->suspects) {
        if ((*suspect)->state != SUSPECT_CLEARED)
            json_array_append_new(findings, finding_of(*suspect));
    }
    add_findings(&sum, findings);
    json_decref(findings);
    VECTOR_EACH (entry, &sweep->uncovered)
        json_array_append_new(sum.uncovered, json_pack("{s:o, s:o}", "program", json_text(entry->name),
                                                       "reason", json_text(entry->reason)));
    VECTOR_EACH (program, &sweep->programs)
        add_program(&sum, *program);
    /* A command that we ended has not failed. */
    const int status = sweep->command_was_stopped ? 0 : sweep->command_status;
    Arena arena = {0};
    json_t *rest = json_pack(
        "{s:o, s:o, s:i, s:b, s:o, s:o, s:o}", "attempts", json_count(sweep->attempts), "duration",
        seconds(clock_now() - sweep->began), "commandStatus",
        WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status), "interrupted",
        sweep->interruption != 0 || sweep->has_given_up, "shard", json_count(sweep->request.shard),
        "shardCount", json_count(sweep->request.shard_count), "folder", json_text(path_real(&arena, ".")));
    arena_release(&arena);
    return sum_finish(&sum, rest, false);
}

/* The result of many. */

/* Each machine may have the project in another folder. */
static json_t *path_in_first_share(const json_t *shares, const json_t *share, const json_t *entry)
{
    const char *path = json_get_string(entry, "program", "");
    const char *inside = plain_after(path, json_get_string(share, "folder", "/"));
    return inside != NULL && *inside == '/'
               ? json_sprintf("%s%s", json_get_string(json_array_get(shares, 0), "folder", ""), inside)
               : json_string(path);
}

static void add_share(const Sum *sum, const json_t *shares, const json_t *share, json_t *findings)
{
    size_t i = 0;
    json_t *entry = NULL;
    json_array_foreach(json_object_get(share, "findings"), i, entry)
    {
        json_t *finding = json_copy(entry);
        json_object_set_new(finding, "program", path_in_first_share(shares, share, entry));
        json_array_append_new(findings, finding);
    }
    /* Those with tests follow from the coverage. */
    json_array_foreach(json_object_get(share, "notCovered"), i, entry)
    {
        if (json_object_get(entry, "tests") == NULL && !json_array_includes(sum->uncovered, entry))
            json_array_append(sum->uncovered, entry);
    }
    json_array_foreach(json_object_get(share, "coverage"), i, entry)
    {
        json_t *path = path_in_first_share(shares, share, entry);
        const json_t *tests = json_object_get(entry, "tests");
        for (size_t j = 0; j < json_array_size(tests); j++)
            add_test(sum, json_string_value(path), json_get_string(entry, "programName", ""),
                     json_array_get(tests, j));
        json_decref(path);
    }
}

static json_t *list_missing_shares(const json_t *shares, uint64_t count)
{
    Arena arena = {0};
    bool *is_there = arena_alloc(&arena, count + 1, sizeof(bool));
    for (size_t i = 0; i < json_array_size(shares); i++)
        is_there[json_get_count(json_array_get(shares, i), "shard", 0)] = true;
    json_t *missing = json_array();
    for (uint64_t shard = 1; shard <= count; shard++) {
        if (!is_there[shard])
            json_array_append_new(missing, json_count(shard));
    }
    arena_release(&arena);
    return missing;
}

json_t *result_merge(const json_t *shares)
{
    Sum sum = sum_start();
    json_t *findings = json_array();
    json_t *rest = json_object();
    double longest = 0;
    uint64_t status = 0;
    bool is_interrupted = false;
    for (size_t i = 0; i < json_array_size(shares); i++) {
        const json_t *share = json_array_get(shares, i);
        add_share(&sum, shares, share, findings);
        add_count(rest, share, "attempts");
        const double duration = json_number_value(json_object_get(share, "duration"));
        longest = duration > longest ? duration : longest;
        status = status != 0 ? status : json_get_count(share, "commandStatus", 0);
        is_interrupted |= json_get_flag(share, "interrupted", false);
    }
    add_findings(&sum, findings);
    json_decref(findings);
    const uint64_t count = json_get_count(json_array_get(shares, 0), "shardCount", 1);
    json_object_update_new(rest,
                           json_pack("{s:f, s:o, s:b, s:o, s:o}", "duration", longest, "commandStatus",
                                     json_count(status), "interrupted", is_interrupted, "shardCount",
                                     json_count(count), "missingShards", list_missing_shares(shares, count)));
    return sum_finish(&sum, rest, true);
}

bool result_has_failure(const json_t *result)
{
    return json_array_size(json_object_get(result, "findings")) > 0 ||
           json_get_count(result, "commandStatus", 0) != 0;
}
