#include "preload/policy/setting_table.h"

#include "preload/policy/settings.h"

#include <string.h>

enum { LONGEST_COMPARED_NAME = 32 };

/* Keywords stand in the order of their enums in settings.h. */
static const SettingInfo table[SETTING_COUNT] = {
    [SETTING_ATTEMPTS] = {"attempts", "N", "", "", "3", "most attempts, the first included", VALUE_NUMBER,
                          REACH_TEST, 1, MOST_ATTEMPTS},
    [SETTING_CRITERIA] = {"criteria", "", "SOME,EVERY", "", "SOME",
                          "whether one clean attempt is enough, or all must be", VALUE_KEYWORD, REACH_TEST, 0,
                          0},
    [SETTING_UNTIL] = {"until", "", "pass,fail", "", "pass",
                       "stop at the first clean attempt, or at the first failed one", VALUE_KEYWORD,
                       REACH_TEST, 0, 0},
    [SETTING_MIN_PASSES] = {"min_passes", "N", "", "", "1", "clean attempts that SOME needs", VALUE_NUMBER,
                            REACH_TEST, 1, MOST_ATTEMPTS},
    [SETTING_SCOPE] = {"scope", "", "process,suite,case,test", "", "suite",
                       "the unit that is attempted again", VALUE_KEYWORD, REACH_TEST, 0, 0},
    [SETTING_SERIAL] = {"serial", "", "", "", "off", "after a failure, skip the rest of the unit's tests",
                        VALUE_SWITCH, REACH_TEST, 0, 0},
    [SETTING_MATCH] = {"match", "PATTERNS", "", "", "everything", "tests that may be repeated",
                       VALUE_PATTERNS, REACH_TEST, 0, 0},
    [SETTING_EXCLUDE] = {"exclude", "PATTERNS", "", "", "nothing", "tests that may not be repeated",
                         VALUE_PATTERNS, REACH_TEST, 0, 0},
    [SETTING_ONLY] = {"only", "PATTERNS", "", "", "everything", "tests that run at all", VALUE_PATTERNS,
                      REACH_TEST, 0, 0},
    [SETTING_SKIP_FIXTURES] = {"skip_fixtures", "PATTERNS", "", "", "nothing",
                               "setup functions that run once for all attempts", VALUE_PATTERNS, REACH_TEST,
                               0, 0},
    [SETTING_ISOLATION] = {"isolation", "", "fork,exec,none", "", "fork", "what a later attempt starts from",
                           VALUE_KEYWORD, REACH_TEST, 0, 0},
    [SETTING_TIMEOUT] = {"timeout", "TIME", "", "none", "none",
                         "limit for one test or fixture; at process scope, for the program", VALUE_DURATION,
                         REACH_TEST, 0, 0},
    [SETTING_DELAY] = {"delay", "TIME", "", "", "0", "wait before a retry", VALUE_DURATION, REACH_TEST, 0, 0},
    [SETTING_BACKOFF] = {"backoff", "", "fixed,exponential,jitter", "", "fixed", "how the wait grows",
                         VALUE_KEYWORD, REACH_TEST, 0, 0},
    [SETTING_MAX_DELAY] = {"max_delay", "TIME", "", "", "60s", "longest wait before a retry", VALUE_DURATION,
                           REACH_TEST, 0, 0},
    [SETTING_RETRY_ON] = {"retry_on", "", "failure,error,crash,timeout", "", "all",
                          "kinds of failure that earn a retry", VALUE_KEYWORDS, REACH_TEST, 0,
                          ALL_FAILURE_KINDS},
    [SETTING_RETRY_MESSAGE] = {"retry_message", "REGEX", "", "", "any",
                               "what a failure's message must match to earn a retry", VALUE_REGEX, REACH_TEST,
                               0, 0},
    [SETTING_MAX_RETRIES] = {"max_retries", "N", "", "unlimited", "unlimited",
                             "retries for a whole test program", VALUE_NUMBER, REACH_PROGRAM, 0,
                             MOST_ATTEMPTS},
    [SETTING_FLAKY] = {"flaky", "", "pass,fail", "", "pass", "what a flaky unit does to the run",
                       VALUE_KEYWORD, REACH_TEST, 0, 0},
    [SETTING_CONFIG] = {"config", "FILE", "", "", "none", "rules file", VALUE_PATH, REACH_ENVIRONMENT, 0, 0},
    [SETTING_REPORT_DIR] = {"report_dir", "FOLDER", "", "", "none", "folder for event files", VALUE_PATH,
                            REACH_PROGRAM, 0, 0},
    [SETTING_VERBOSE] = {"verbose", "", "", "", "off",
                         "also say what was hooked and which attempts were skipped", VALUE_SWITCH,
                         REACH_PROGRAM, 0, 0},
    [SETTING_DURATION] = {"duration", "TIME", "", "none", "none",
                          "with EVERY or until fail: repeat each unit for this long", VALUE_DURATION,
                          REACH_TEST, 0, 0},
    [SETTING_JOBS] = {"jobs", "N", "", "auto", "1", "with EVERY or until fail: attempts that run at once",
                      VALUE_NUMBER, REACH_TEST, 1, MOST_JOBS},
    [SETTING_SHUFFLE] = {"shuffle", "", "", "", "off", "a new test order in each attempt", VALUE_SWITCH,
                         REACH_TEST, 0, 0},
    [SETTING_CHAOS] = {"chaos", "", "sched,cpu,heap,clock,stack,env", "off", "off",
                       "what to disturb in each attempt; all is every mode but env", VALUE_KEYWORDS,
                       REACH_TEST, 0, CHAOS_ALL},
    [SETTING_SEED] = {"seed", "N", "", "random", "random", "decides shuffling and chaos", VALUE_NUMBER,
                      REACH_PROGRAM, 0, UINT64_MAX},
    [SETTING_SHARD] = {"shard", "K/N", "slurm", "none", "none",
                       "with EVERY or until fail: run only this share of the attempts", VALUE_SHARD,
                       REACH_PROGRAM, 0, 0},
    [SETTING_UNHOOKED] = {"unhooked", "", "ignore,repeat", "", "ignore",
                          "what to do with scripts and other tests that use no known framework",
                          VALUE_KEYWORD, REACH_PROGRAM, 0, 0},
    [SETTING_ROLLBACK] = {"rollback", "", "memory,files", "", "memory",
                          "whether a failed attempt's changes to files are undone too", VALUE_KEYWORD,
                          REACH_TEST, 0, 0},
    [SETTING_CLEANUP] = {"cleanup", "COMMAND", "", "none", "none", "shell command to run between attempts",
                         VALUE_TEXT, REACH_TEST, 0, 0},
    [SETTING_SANDBOX] = {"sandbox", "", "", "", "off",
                         "with EVERY or until fail: give each attempt its own network and files",
                         VALUE_SWITCH, REACH_TEST, 0, 0},
    [SETTING_REVISION] = {"revision", "TEXT", "", "", "automatic",
                          "label for the version of the code under test, such as a commit", VALUE_TEXT,
                          REACH_PROGRAM, 0, 0},
    [SETTING_QUARANTINE] = {"quarantine", "", "", "", "on",
                            "leave out the tests that the rules file quarantines", VALUE_SWITCH, REACH_TEST,
                            0, 0},
    [SETTING_REASON] = {"reason", "TEXT", "", "", "none", "why the rule exists", VALUE_TEXT, REACH_RULES, 0,
                        0},
    [SETTING_EXPIRES] = {"expires", "DATE", "", "never", "never", "the last day on which the rule applies",
                         VALUE_DATE, REACH_RULES, 0, 0},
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

size_t name_distance(Span name, const char *known)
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

SettingKey setting_nearest(Span name, Reach left_out)
{
    /* Other tools' words for the number of attempts. */
    static const char synonyms[][12] = {"retries", "retry",  "count",      "times",
                                        "tries",   "repeat", "repetitions"};
    for (size_t i = 0; i < sizeof synonyms / sizeof *synonyms; i++) {
        if (span_is_word(name, synonyms[i]))
            return SETTING_ATTEMPTS;
    }
    SettingKey nearest = SETTING_ATTEMPTS;
    for (SettingKey key = 0; key < SETTING_COUNT; key++) {
        if (table[key].reach != left_out &&
            name_distance(name, table[key].name) < name_distance(name, table[nearest].name))
            nearest = key;
    }
    return nearest;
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
