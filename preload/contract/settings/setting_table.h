/* The one description of every setting: for the environment, the rules file, repeat-run's flags and its help.
 */
#ifndef REPEAT_CONTRACT_SETTINGS_SETTING_TABLE_H
#define REPEAT_CONTRACT_SETTINGS_SETTING_TABLE_H

#include "preload/base/span.h"

#define SETTING_PREFIX "REPEAT_"

typedef enum SettingKey {
    SETTING_ATTEMPTS,
    SETTING_CRITERIA,
    SETTING_UNTIL,
    SETTING_MIN_PASSES,
    SETTING_SCOPE,
    SETTING_SERIAL,
    SETTING_MATCH,
    SETTING_EXCLUDE,
    SETTING_ONLY,
    SETTING_SKIP_FIXTURES,
    SETTING_ISOLATION,
    SETTING_TIMEOUT,
    SETTING_DELAY,
    SETTING_BACKOFF,
    SETTING_MAX_DELAY,
    SETTING_RETRY_ON,
    SETTING_RETRY_MESSAGE,
    SETTING_MAX_RETRIES,
    SETTING_FLAKY,
    SETTING_CONFIG,
    SETTING_REPORT_DIR,
    SETTING_VERBOSE,
    SETTING_DURATION,
    SETTING_JOBS,
    SETTING_SHUFFLE,
    SETTING_CHAOS,
    SETTING_SEED,
    SETTING_SHARD,
    SETTING_UNHOOKED,
    SETTING_ROLLBACK,
    SETTING_CLEANUP,
    SETTING_SANDBOX,
    SETTING_REVISION,
    SETTING_QUARANTINE,
    SETTING_REASON,
    SETTING_EXPIRES,
    SETTING_COUNT, /* also "no such setting" */
} SettingKey;

typedef enum ValueKind {
    VALUE_NUMBER,
    VALUE_KEYWORD,  /* one of `words`, as its position */
    VALUE_KEYWORDS, /* several of `words` or `all`, as a bit for each position */
    VALUE_SWITCH,
    VALUE_DURATION,
    VALUE_PATTERNS,
    VALUE_REGEX,
    VALUE_PATH,
    VALUE_TEXT,
    VALUE_SHARD,
    VALUE_DATE,
} ValueKind;

typedef enum Reach {
    REACH_TEST,        /* may differ from test to test */
    REACH_PROGRAM,     /* one value for the whole program */
    REACH_ENVIRONMENT, /* not in a rules file */
    REACH_RULES,       /* only in a rules file */
} Reach;

/* Arrays rather than pointers, which the loader would have to relocate in every process. */
typedef struct SettingInfo {
    char name[14]; /* in lower case */
    char placeholder[9];
    char words[40];      /* separated by commas */
    char other_word[10]; /* accepted besides the kind's own values */
    char by_default[28];
    char help[132]; /* whole sentences */
    ValueKind kind;
    Reach reach;
    uint64_t least;
    uint64_t most; /* for VALUE_KEYWORDS, the bits of `all` */
} SettingInfo;

const SettingInfo *setting_info(SettingKey key);
/* `name` has no prefix, and may be in any case, with `-` or `_`. */
SettingKey setting_find(Span name);
/* The setting that other tools call `name`, or SETTING_COUNT. */
SettingKey setting_for_synonym(Span name);
/* The setting that `name` may be a slip for, among those whose reach is not `left_out`; or SETTING_COUNT. */
SettingKey setting_nearest(Span name, Reach left_out);

/* The known name that is closest to a mistaken one. It starts zeroed. */
typedef struct Suggestion {
    const char *name; /* NULL while none is close */
    size_t distance;
} Suggestion;

/* Keeps `known` if it is close to `name`, and closer than those before. Both are spelled as for setting_find.
 */
void suggestion_offer(Suggestion *best, Span name, const char *known);

/* Whether the value of a VALUE_PATH names no file. `./none` does. */
static inline bool path_is_none(const char *value)
{
    return span_is_word(span_trim(span_of(value)), "none");
}

void setting_add_variable(Text *text, SettingKey key);
void setting_add_flag(Text *text, SettingKey key);

#endif
