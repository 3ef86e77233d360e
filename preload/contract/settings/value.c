#include "preload/contract/settings/value.h"

#include "preload/contract/patterns/regex_check.h"
#include "preload/contract/settings/slurm.h"

#include <inttypes.h>
#include <limits.h>
#include <string.h>

enum { MOST_HOURS = 8760, LONGEST_TEXT = 4096 };
static const uint64_t second = 1000000000;

static bool find_word(const char *words, Span word, uint64_t *position)
{
    *position = 0;
    for (Span rest = span_of(words); !span_is_empty(rest); ++*position) {
        if (span_equals_in_any_case(span_take_until(&rest, ','), word))
            return true;
    }
    return false;
}

static bool parse_switch(Span text, uint64_t *on)
{
    const bool found = find_word("0,1,false,true,no,yes,off,on", text, on);
    *on %= 2;
    return found;
}

static bool parse_keywords(const SettingInfo *info, Span text, uint64_t *bits)
{
    uint64_t position = 0;
    /* A setting that accepts `off` accepts its synonyms too. */
    if (info->other_word[0] != '\0' && find_word("0,false,no,none", text, &position))
        return true;
    while (!span_is_empty(text)) {
        const Span word = span_trim(span_take_until(&text, ','));
        if (find_word(info->words, word, &position))
            *bits |= 1U << position;
        else if (span_is_word(word, "all"))
            *bits |= info->most;
        else if (!span_is_empty(word))
            return false;
    }
    return *bits != 0;
}

static bool parse_duration(Span text, uint64_t *nanoseconds)
{
    const uint64_t units[] = {second / 1000, second, 60 * second, 3600 * second};
    Span number = {text.start, text.start + strspn(text.start, "0123456789.")};
    const Span unit_name = span_trim((Span){number.end, text.end});
    uint64_t unit = 1;
    if (!span_is_empty(unit_name) && !find_word("ms,s,m,h", unit_name, &unit))
        return false;

    const Span whole = span_take_until(&number, '.');
    uint64_t count = 0;
    if (span_is_empty(whole) ? span_is_empty(number) : !span_to_number(whole, &count))
        return false;
    /* Rounded up, so that a tiny time does not become "none". */
    uint64_t fraction = 0;
    while (!span_is_empty(number)) {
        if (!is_digit(*--number.end))
            return false;
        fraction = (fraction + (uint64_t)(*number.end - '0') * units[unit] + 9) / 10;
    }
    const uint64_t longest = MOST_HOURS * units[3];
    if (count > longest / units[unit])
        return false;
    *nanoseconds = count * units[unit] + fraction;
    return *nanoseconds <= longest;
}

static bool parse_shard(Span text, Given *given, char *const *environment, Text *cause)
{
    if (span_is_word(text, "slurm"))
        return slurm_shard(environment, &given->number, &given->shard_count, cause);
    const Span shard = span_take_until(&text, '/');
    return span_to_number(span_trim(shard), &given->number) &&
           span_to_number(span_trim(text), &given->shard_count) && given->number >= 1 &&
           given->number <= given->shard_count && given->shard_count <= MOST_ATTEMPTS;
}

static uint64_t leap_days_through(uint64_t year)
{
    return year / 4 - year / 100 + year / 400;
}

static uint64_t days_in_month(uint64_t year, uint64_t month)
{
    static const unsigned char days[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    return days[month - 1] + (month == 2 ? leap_days_through(year) - leap_days_through(year - 1) : 0);
}

static bool parse_date(Span text, uint64_t *days)
{
    uint64_t year = 0;
    uint64_t month = 0;
    uint64_t day = 0;
    if (!span_to_number(span_take_until(&text, '-'), &year) ||
        !span_to_number(span_take_until(&text, '-'), &month) || !span_to_number(text, &day) || year < 1970 ||
        year > 9999 || month < 1 || month > 12 || day < 1 || day > days_in_month(year, month))
        return false;
    *days = (year - 1970) * 365 + leap_days_through(year - 1) - leap_days_through(1969) + day - 1;
    for (uint64_t earlier = 1; earlier < month; earlier++)
        *days += days_in_month(year, earlier);
    return true;
}

/* May add to `cause` what the list of accepted values would not make plain. */
static bool parse(Arena *arena, Given *given, char *const *environment, Text *cause)
{
    const SettingInfo *info = setting_info(given->key);
    const Span text = span_trim(span_of(given->text));
    given->is_other_word = info->other_word[0] != '\0' && span_is_word(text, info->other_word);
    if (given->is_other_word)
        return true;
    switch (info->kind) {
    case VALUE_NUMBER:
        return span_to_number(text, &given->number) && given->number >= info->least &&
               given->number <= info->most;
    case VALUE_KEYWORD:
        return find_word(info->words, text, &given->number);
    case VALUE_KEYWORDS:
        return parse_keywords(info, text, &given->number);
    case VALUE_SWITCH:
        if (given->key == SETTING_QUARANTINE && span_is_word(text, "mute")) {
            given->number = QUARANTINE_MUTES;
            if (given->file == NULL)
                text_add(cause, "mute belongs in a section of the rules file, which names the tests");
            return given->file != NULL;
        }
        return parse_switch(text, &given->number);
    case VALUE_DURATION:
        return parse_duration(text, &given->number);
    case VALUE_PATTERNS:
        given->patterns = pattern_list_parse(arena, given->text, cause);
        return given->patterns != NULL;
    case VALUE_REGEX:
        return regex_is_acceptable(given->text, cause);
    case VALUE_PATH:
        return strlen(given->text) < PATH_MAX;
    case VALUE_TEXT:
        return strlen(given->text) <= LONGEST_TEXT;
    case VALUE_SHARD:
        return parse_shard(text, given, environment, cause);
    case VALUE_DATE:
        return parse_date(text, &given->number);
    }
    return false;
}

static void add_words(Text *text, const char *words, const char *before_last)
{
    for (Span rest = span_of(words); !span_is_empty(rest);) {
        const Span word = span_take_until(&rest, ',');
        if (word.start != words)
            text_add(text, span_is_empty(rest) ? before_last : ", ");
        text_add_bytes(text, word.start, span_length(word));
    }
}

void value_add_accepted(Text *text, SettingKey key)
{
    const SettingInfo *info = setting_info(key);
    switch (info->kind) {
    case VALUE_NUMBER:
        text_printf(text, "a whole number from %" PRIu64 " to %" PRIu64, info->least, info->most);
        break;
    case VALUE_KEYWORD:
        add_words(text, info->words, " or ");
        break;
    case VALUE_KEYWORDS:
        text_add(text, "all, or a comma-separated list of ");
        add_words(text, info->words, " and ");
        break;
    case VALUE_SWITCH:
        text_add(text, "1 or 0, true or false, yes or no, on or off");
        break;
    case VALUE_DURATION:
        text_printf(text, "a time in ms, s, m or h, such as 200ms or 1.5s, up to %dh", MOST_HOURS);
        break;
    case VALUE_PATTERNS:
        text_add(text, "comma-separated globs, such as cache/evicts_*, bin:test_net or file:net.c");
        break;
    case VALUE_REGEX:
        text_add(text, "a POSIX extended regular expression");
        break;
    case VALUE_PATH:
        text_printf(text, "a path of at most %d bytes", PATH_MAX - 1);
        break;
    case VALUE_TEXT:
        text_printf(text, "text of at most %d bytes", LONGEST_TEXT);
        break;
    case VALUE_SHARD:
        text_add(text, "K/N with K from 1 to N, or slurm");
        break;
    case VALUE_DATE:
        text_add(text, "a date as YYYY-MM-DD, from 1970 on");
        break;
    }
    if (info->other_word[0] != '\0')
        text_printf(text, ", or %s", info->other_word);
}

bool value_parse(Arena *arena, Given *given, char *const *environment, Text *error)
{
    Text cause = {0};
    if (parse(arena, given, environment, &cause))
        return true;
    /* File and line come first, where editors look for them. */
    if (given->file != NULL) {
        text_printf(error, "%s:%zu: %s = ", given->file, given->line, setting_info(given->key)->name);
        text_add_excerpt(error, span_of(given->text));
    } else {
        given_describe(given, error);
    }
    text_add(error, " is not valid");
    if (cause.length > 0)
        text_printf(error, ": %s", text_string(&cause));
    text_add(error, "; expected ");
    value_add_accepted(error, given->key);
    if (given->key == SETTING_QUARANTINE && given->file != NULL)
        text_add(error, ", or mute");
    text_release(&cause);
    return false;
}
