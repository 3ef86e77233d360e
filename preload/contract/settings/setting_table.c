#include "preload/contract/settings/setting_table.h"

#include "preload/contract/settings/settings.h"

#include <string.h>

enum { LONGEST_COMPARED_NAME = 32, SHORTEST_ABBREVIATION = 3 };

/* Keywords stand in the order of their enums in settings.h. */
/* By its size it would get a segment of its own; see LARGE_DATA in the Makefile. */
static const SettingInfo table[SETTING_COUNT] __attribute__((section(".rodata"))) = {
    [SETTING_ATTEMPTS] = {"attempts", "N", "", "", "3",
                          "Sets how often a unit may run, the first time included.", VALUE_NUMBER, REACH_TEST,
                          1, MOST_ATTEMPTS},
    [SETTING_CRITERIA] = {"criteria", "", "SOME,EVERY", "", "SOME",
                          "With SOME, a unit passes as soon as one attempt passes. With EVERY, all attempts "
                          "run and all must pass.",
                          VALUE_KEYWORD, REACH_TEST, 0, 0},
    [SETTING_UNTIL] = {"until", "", "pass,fail", "", "pass",
                       "Stops at the first attempt that passes, or at the first that fails.", VALUE_KEYWORD,
                       REACH_TEST, 0, 0},
    [SETTING_MIN_PASSES] = {"min_passes", "N", "", "", "1", "Sets how many attempts must pass under SOME.",
                            VALUE_NUMBER, REACH_TEST, 1, MOST_ATTEMPTS},
    [SETTING_SCOPE] = {"scope", "", "process,suite,case,test", "", "suite",
                       "Chooses the unit, which is the part of the program that runs again in each attempt.",
                       VALUE_KEYWORD, REACH_TEST, 0, 0},
    [SETTING_SERIAL] = {"serial", "", "", "", "off",
                        "Skips the rest of the unit's tests once one of them has failed.", VALUE_SWITCH,
                        REACH_TEST, 0, 0},
    [SETTING_MATCH] = {"match", "PATTERNS", "", "", "everything",
                       "Lets only these tests be repeated. The others run once.", VALUE_PATTERNS, REACH_TEST,
                       0, 0},
    [SETTING_EXCLUDE] = {"exclude", "PATTERNS", "", "", "nothing", "Keeps these tests from being repeated.",
                         VALUE_PATTERNS, REACH_TEST, 0, 0},
    [SETTING_ONLY] = {"only", "PATTERNS", "", "", "everything", "Runs only these tests.", VALUE_PATTERNS,
                      REACH_TEST, 0, 0},
    [SETTING_SKIP_FIXTURES] = {"skip_fixtures", "PATTERNS", "", "", "nothing",
                               "Runs these setup functions once, instead of once in each attempt.",
                               VALUE_PATTERNS, REACH_TEST, 0, 0},
    [SETTING_ISOLATION] = {"isolation", "", "fork,exec,none", "", "fork",
                           "Starts a later attempt from a copy of the process (fork), from a new start of "
                           "the program (exec), or in the same process (none).",
                           VALUE_KEYWORD, REACH_TEST, 0, 0},
    [SETTING_TIMEOUT] = {"timeout", "TIME", "", "none", "none",
                         "Ends a test or fixture that takes longer than this. At process scope, the limit is "
                         "for the whole program.",
                         VALUE_DURATION, REACH_TEST, 0, 0},
    [SETTING_DELAY] = {"delay", "TIME", "", "", "0", "Waits this long before each later attempt.",
                       VALUE_DURATION, REACH_TEST, 0, 0},
    [SETTING_BACKOFF] =
        {"backoff", "", "fixed,exponential,jitter", "", "fixed",
         "Keeps the wait the same, doubles it each time, or doubles it and takes off a random part.",
         VALUE_KEYWORD, REACH_TEST, 0, 0},
    [SETTING_MAX_DELAY] = {"max_delay", "TIME", "", "", "60s", "Limits how long one wait can be.",
                           VALUE_DURATION, REACH_TEST, 0, 0},
    [SETTING_RETRY_ON] = {"retry_on", "", "failure,error,crash,timeout,sanitizer", "",
                          "failure,error,crash,timeout", "Retries only after these kinds of failure.",
                          VALUE_KEYWORDS, REACH_TEST, 0, ALL_FAILURE_KINDS},
    [SETTING_RETRY_MESSAGE] =
        {"retry_message", "REGEX", "", "", "any",
         "Retries only when the failure's message matches this extended regular expression.", VALUE_REGEX,
         REACH_TEST, 0, 0},
    [SETTING_MAX_RETRIES] = {"max_retries", "N", "", "unlimited", "unlimited",
                             "Limits the retries of a whole test program, so that a broken build fails fast.",
                             VALUE_NUMBER, REACH_PROGRAM, 0, MOST_ATTEMPTS},
    [SETTING_FLAKY] = {"flaky", "", "pass,fail", "", "pass",
                       "Says whether a unit that passed only after a retry passes or fails the run.",
                       VALUE_KEYWORD, REACH_TEST, 0, 0},
    [SETTING_CONFIG] = {"config", "FILE", "", "none", "none",
                        "Reads settings for particular tests from this rules file. Unless this is set, "
                        "repeat-run reads ./repeat.ini.",
                        VALUE_PATH, REACH_ENVIRONMENT, 0, 0},
    [SETTING_REPORT_DIR] = {"report_dir", "FOLDER", "", "none", "none",
                            "Writes an event file for each test program into this folder. The word none also "
                            "turns off the history of repeat-run.",
                            VALUE_PATH, REACH_PROGRAM, 0, 0},
    [SETTING_VERBOSE] = {"verbose", "", "", "", "off",
                         "Also says which framework was found and which attempts were not needed.",
                         VALUE_SWITCH, REACH_PROGRAM, 0, 0},
    [SETTING_DURATION] = {"duration", "TIME", "", "none", "none",
                          "Repeats each unit for this long. Given alone, it means until fail.",
                          VALUE_DURATION, REACH_TEST, 0, 0},
    [SETTING_JOBS] = {"jobs", "N", "", "auto", "1",
                      "Runs this many attempts at once. It needs EVERY or until fail.", VALUE_NUMBER,
                      REACH_TEST, 1, MOST_JOBS},
    [SETTING_SHUFFLE] = {"shuffle", "", "", "", "off",
                         "Runs the unit's tests in a new order in each attempt.", VALUE_SWITCH, REACH_TEST, 0,
                         0},
    [SETTING_CHAOS] = {"chaos", "", CHAOS_NAMES, "off", "off",
                       "Varies thread timing, CPU load, heap contents, the clock, stack contents or the "
                       "environment. all is every mode but env.",
                       VALUE_KEYWORDS, REACH_TEST, 0, CHAOS_ALL},
    [SETTING_SEED] = {"seed", "N", "", "random", "random",
                      "Decides the choices of shuffling and chaos, so that a run can be repeated.",
                      VALUE_NUMBER, REACH_PROGRAM, 0, UINT64_MAX},
    [SETTING_SHARD] = {"shard", "K/N", "slurm", "none", "none",
                       "Runs only share K of N of the attempts. It needs EVERY or until fail.", VALUE_SHARD,
                       REACH_PROGRAM, 0, 0},
    [SETTING_UNHOOKED] =
        {"unhooked", "", "ignore,repeat", "", "ignore",
         "With repeat, scripts and other tests that use no known framework are attempted as whole programs.",
         VALUE_KEYWORD, REACH_PROGRAM, 0, 0},
    [SETTING_ROLLBACK] = {"rollback", "", "memory,files", "", "files",
                          "With files, a failed attempt's changes to files are undone. Unless this is set, a "
                          "hunt uses memory.",
                          VALUE_KEYWORD, REACH_TEST, 0, 0},
    [SETTING_CLEANUP] = {"cleanup", "COMMAND", "", "none", "none",
                         "Runs this shell command between attempts. If it fails, there is no retry.",
                         VALUE_TEXT, REACH_TEST, 0, 0},
    [SETTING_SANDBOX] = {"sandbox", "", "", "", "off",
                         "Gives each attempt its own network, temporary folders and working folder. It needs "
                         "EVERY or until fail.",
                         VALUE_SWITCH, REACH_TEST, 0, 0},
    [SETTING_REVISION] = {"revision", "TEXT", "", "", "automatic",
                          "Labels the run with the version of the code under test, such as a commit.",
                          VALUE_TEXT, REACH_PROGRAM, 0, 0},
    [SETTING_QUARANTINE] =
        {"quarantine", "", "", "", "on",
         "Obeys the rules that leave out or mute a test. Turn it off to run those tests like any other.",
         VALUE_SWITCH, REACH_TEST, 0, 0},
    [SETTING_REASON] = {"reason", "TEXT", "", "", "none", "Says why the rule exists.", VALUE_TEXT,
                        REACH_RULES, 0, 0},
    [SETTING_EXPIRES] = {"expires", "DATE", "", "never", "never",
                         "Gives the last day on which the rule applies.", VALUE_DATE, REACH_RULES, 0, 0},
};

const SettingInfo *setting_info(SettingKey key)
{
    return &table[key];
}

static bool same_letter(char a, char b)
{
    return ascii_lower(a) == ascii_lower(b) || ((a == '-' || a == '_') && (b == '-' || b == '_'));
}

SettingKey setting_find(Span name)
{
    for (SettingKey key = 0; key < SETTING_COUNT; key++) {
        const char *known = table[key].name;
        const char *at = name.start;
        while (at < name.end && *known != '\0' && same_letter(*at, *known)) {
            at++;
            known++;
        }
        if (at == name.end && *known == '\0')
            return key;
    }
    return SETTING_COUNT;
}

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Edits that turn one name into the other. */
static size_t name_distance(Span name, const char *known)
{
    const size_t rows = smaller(span_length(name), LONGEST_COMPARED_NAME);
    const size_t columns = smaller(strlen(known), LONGEST_COMPARED_NAME);
    size_t cost[LONGEST_COMPARED_NAME + 1] = {0};
    for (size_t column = 0; column <= columns; column++)
        cost[column] = column;
    for (size_t row = 1; row <= rows; row++) {
        size_t diagonal = cost[0]++;
        for (size_t column = 1; column <= columns; column++) {
            /* A changed letter costs two, so that `max_attempts` is nearer to `attempts` than to
             * `max_retries`. */
            const size_t changed = diagonal + (same_letter(name.start[row - 1], known[column - 1]) ? 0 : 2);
            diagonal = cost[column];
            cost[column] = smaller(changed, smaller(cost[column], cost[column - 1]) + 1);
        }
    }
    return cost[columns];
}

void suggestion_offer(Suggestion *best, Span name, const char *known)
{
    const size_t length = span_length(name);
    const size_t distance = name_distance(name, known);
    const bool is_its_start = length >= SHORTEST_ABBREVIATION && strncasecmp(name.start, known, length) == 0;
    /* A quarter of the letters of both may differ. */
    if ((is_its_start || 4 * distance <= length + strlen(known)) &&
        (best->name == NULL || distance < best->distance))
        *best = (Suggestion){known, distance};
}

SettingKey setting_for_synonym(Span name)
{
    static const struct {
        char word[12];
        SettingKey key;
    } synonyms[] = {
        {"retries", SETTING_ATTEMPTS},     {"retry", SETTING_ATTEMPTS}, {"count", SETTING_ATTEMPTS},
        {"times", SETTING_ATTEMPTS},       {"tries", SETTING_ATTEMPTS}, {"repeat", SETTING_ATTEMPTS},
        {"repetitions", SETTING_ATTEMPTS}, {"filter", SETTING_ONLY},    {"grep", SETTING_ONLY},
        {"parallel", SETTING_JOBS},        {"workers", SETTING_JOBS}};
    for (size_t i = 0; i < sizeof synonyms / sizeof *synonyms; i++) {
        if (span_is_word(name, synonyms[i].word))
            return synonyms[i].key;
    }
    return SETTING_COUNT;
}

SettingKey setting_nearest(Span name, Reach left_out)
{
    if (setting_for_synonym(name) != SETTING_COUNT)
        return setting_for_synonym(name);
    Suggestion best = {0};
    for (SettingKey key = 0; key < SETTING_COUNT; key++) {
        if (table[key].reach != left_out)
            suggestion_offer(&best, name, table[key].name);
    }
    return best.name != NULL ? setting_find(span_of(best.name)) : SETTING_COUNT;
}

void setting_add_variable(Text *text, SettingKey key)
{
    text_add(text, SETTING_PREFIX);
    for (const char *at = table[key].name; *at != '\0'; at++)
        text_add_bytes(text, &(char){ascii_upper(*at)}, 1);
}

void setting_add_flag(Text *text, SettingKey key)
{
    text_add(text, "--");
    for (const char *at = table[key].name; *at != '\0'; at++)
        text_add_bytes(text, *at == '_' ? "-" : at, 1);
}
