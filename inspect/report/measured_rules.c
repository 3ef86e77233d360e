#include "inspect/report/measured_rules.h"

#include "inspect/lib/display.h"
#include "inspect/report/totals.h"
#include "inspect/report/wording.h"
#include "preload/contract/patterns/pattern.h"

#include <ctype.h>
#include <string.h>
#include <time.h>

enum { FEWEST_ATTEMPTS = 3, MOST_FITTED_ATTEMPTS = 20, DAYS_TO_EXPIRY = 90, LONGEST_REASON = 1000 };

/* The chance that every attempt fails, which the number of attempts is fitted to. */
static const double acceptable_risk = 0.001;

typedef struct RuleMaker {
    Arena *arena;
    MeasuredRules *rules;
    Text page; /* the section being made */
    Text phrase;
    char expiry[sizeof "YYYY-MM-DD"];
} RuleMaker;

static int fitted_attempts(double rate)
{
    int attempts = 1;
    for (double risk = rate; risk > acceptable_risk && attempts < MOST_FITTED_ATTEMPTS; attempts++)
        risk *= rate;
    return attempts < FEWEST_ATTEMPTS ? FEWEST_ATTEMPTS : attempts;
}

static void add_program_pattern(Text *page, const Program *program)
{
    text_add(page, "bin:");
    for (const char *at = program->name; *at != '\0'; at++) {
        const unsigned char byte = (unsigned char)*at;
        text_printf(page, isalnum(byte) || strchr("._-+", byte) != NULL ? "%c" : "\\x%02x", byte);
    }
}

static void finish_rule(RuleMaker *maker, const Entry *entry)
{
    MeasuredRules *rules = maker->rules;
    rules->items = arena_grow(maker->arena, rules->items, rules->count, sizeof *rules->items);
    const char *lines = text_string(&maker->page);
    rules->items[rules->count++] = (MeasuredRule){
        entry, arena_copy(maker->arena, lines, strcspn(lines, "\n")), arena_string(maker->arena, lines)};
    text_truncate(&maker->page, 0);
}

/* A reason that a person gave is kept, and the measurement then goes in a comment. */
static void add_reason(RuleMaker *maker, const Entry *entry)
{
    const char *given = entry_reason(entry);
    const bool is_given =
        given != NULL && !entry->not_run && strncmp(given, MEASURED_PREFIX, strlen(MEASURED_PREFIX)) != 0;
    text_add(&maker->page, is_given ? "# " MEASURED_PREFIX : "reason = \"" MEASURED_PREFIX);
    add_rate_sentence(&maker->page, entry);
    text_add(&maker->page, is_given ? "\n" : "\"\n");
    if (!is_given)
        return;
    text_truncate(&maker->phrase, 0);
    add_visible(&maker->phrase, given, ONE_LINE);
    shorten(&maker->phrase, LONGEST_REASON);
    for (char *quote = strchr(maker->phrase.bytes, '"'); quote != NULL; quote = strchr(quote, '"'))
        *quote = '\'';
    text_printf(&maker->page, "reason = \"%s\"\n", text_string(&maker->phrase));
}

static void add_comment(RuleMaker *maker, const Entry *entry)
{
    text_truncate(&maker->phrase, 0);
    text_printf(&maker->phrase, "%s: ", entry->program->name);
    add_title(&maker->phrase, entry);
    text_add(&maker->page, FLAKY_FIXTURE_COMMENT);
    add_visible(&maker->page, text_string(&maker->phrase), ONE_LINE);
    text_add(&maker->page, "\n");
    finish_rule(maker, entry);
}

static void add_keys(RuleMaker *maker, const Entry *entry, const char *scope)
{
    if (entry->problems->rule_keys != NULL)
        text_printf(&maker->page, SWEEP_COMMENT "\n%s", entry->problems->rule_keys);
    else
        text_printf(&maker->page, "scope = %s\nattempts = %d\n", scope,
                    fitted_attempts(entry_failure_rate(entry)));
    add_reason(maker, entry);
    text_printf(&maker->page, "expires = %s\n", maker->expiry);
    finish_rule(maker, entry);
}

static bool is_flaky_test(const Entry *entry)
{
    return entry->kind == ENTRY_TEST && state_is_flaky(entry->state) && !entry_is_whole_program(entry);
}

/* One section serves every program that has this ID. `match` spares those in which it is not flaky. */
static void add_test_section(RuleMaker *maker, Entry *const *namesakes, size_t count)
{
    const Entry *worst = NULL;
    size_t flaky = 0;
    for (size_t i = 0; i < count; i++) {
        if (!is_flaky_test(namesakes[i]))
            continue;
        flaky++;
        if (worst == NULL || entry_failure_rate(namesakes[i]) > entry_failure_rate(worst))
            worst = namesakes[i];
    }
    if (worst == NULL)
        return;
    text_add(&maker->page, "[");
    pattern_add_literal(&maker->page, worst->id);
    text_add(&maker->page, "]\n");
    const char *separator = "match = ";
    for (size_t i = 0; flaky < count && i < count; i++) {
        if (is_flaky_test(namesakes[i])) {
            text_add(&maker->page, separator);
            add_program_pattern(&maker->page, namesakes[i]->program);
            separator = ", ";
        }
    }
    text_add(&maker->page, flaky < count ? "\n" : "");
    add_keys(maker, worst, "test");
}

static void add_program_section(RuleMaker *maker, const Entry *entry)
{
    text_add(&maker->page, "[");
    add_program_pattern(&maker->page, entry->program);
    text_add(&maker->page, "]\nmatch = ");
    add_program_pattern(&maker->page, entry->program);
    text_add(&maker->page, "\n");
    add_keys(maker, entry, "process");
}

/* Takes the entries of one program. A flaky test in it already explains why the whole program is flaky. */
static void add_other_sections(RuleMaker *maker, Entry *const *entries, size_t count)
{
    bool has_flaky_test = false;
    for (size_t i = 0; i < count; i++)
        has_flaky_test |= is_flaky_test(entries[i]);
    for (size_t i = 0; i < count; i++) {
        if (!state_is_flaky(entries[i]->state))
            continue;
        if (entries[i]->kind == ENTRY_UNIT)
            add_comment(maker, entries[i]);
        else if (entry_is_whole_program(entries[i]) && !has_flaky_test)
            add_program_section(maker, entries[i]);
    }
}

static bool same_id(const Entry *a, const Entry *b)
{
    return a->kind == b->kind && strcmp(a->id, b->id) == 0;
}

MeasuredRules measure_rules(Report *report, Arena *arena)
{
    MeasuredRules rules = {0};
    RuleMaker maker = {.arena = arena, .rules = &rules};
    const time_t expiry = time(NULL) + (time_t)DAYS_TO_EXPIRY * 24 * 60 * 60;
    struct tm day;
    strftime(maker.expiry, sizeof maker.expiry, "%Y-%m-%d", gmtime_r(&expiry, &day));
    Entry *const *entries = report->entries;
    report_sort(report, ORDER_BY_ID);
    for (size_t first = 0, end = 0; first < report->entry_count; first = end) {
        while (end < report->entry_count && same_id(entries[first], entries[end]))
            end++;
        add_test_section(&maker, entries + first, end - first);
    }
    report_sort(report, ORDER_BY_PROGRAM);
    for (size_t first = 0, end = 0; first < report->entry_count; first = end) {
        end = report_end_of_program(report, first);
        add_other_sections(&maker, entries + first, end - first);
    }
    text_release(&maker.page);
    text_release(&maker.phrase);
    return rules;
}
