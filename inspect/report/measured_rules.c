#include "inspect/report/measured_rules.h"

#include "inspect/lib/display.h"
#include "inspect/report/totals.h"
#include "inspect/report/wording.h"
#include "preload/contract/patterns/pattern.h"
#include "preload/contract/patterns/test_id.h"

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

static void add_glob_literal(Text *page, Span name)
{
    for (const char *at = name.start; at < name.end; at++) {
        const unsigned char byte = (unsigned char)*at;
        text_printf(page, isalnum(byte) || strchr("._-+/", byte) != NULL ? "%c" : "\\x%02x", byte);
    }
}

static void add_program_pattern(Text *page, const Program *program)
{
    text_add(page, "bin:");
    add_glob_literal(page, span_of(program->name));
}

static void finish_rule(RuleMaker *maker, const Entry *entry)
{
    const char *lines = text_string(&maker->page);
    vector_add_in(maker->arena, maker->rules,
                  (MeasuredRule){entry, arena_copy(maker->arena, lines, strcspn(lines, "\n")),
                                 arena_string(maker->arena, lines)});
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

static const Rescue *rescue_of(const Entry *entry)
{
    static const Rescue none = {.scope = "", .retry_settings = ""};
    return entry->problems->rescue != NULL ? entry->problems->rescue : &none;
}

/* When no retry was seen to work, no scope is written, and the run's default applies. */
static void add_scope(Text *page, const Entry *entry)
{
    static const char *const scopes[] = {"process", "suite", "case", "test"};
    /* `scope = process` would also catch a program such as sh wherever else the build starts it. */
    if (entry_is_whole_program(entry) && entry->problems->last_failed->run->is_unhooked_test) {
        text_add(page, "unhooked = repeat\n");
        return;
    }
    const char *seen = entry_is_whole_program(entry) ? "process" : rescue_of(entry)->scope;
    for (size_t i = 0; i < COUNT_OF(scopes); i++) {
        if (strcmp(seen, scopes[i]) == 0)
            text_printf(page, "scope = %s\n", scopes[i]);
    }
}

static void add_seen_settings(Text *page, const char *lines)
{
    if (lines[0] == '\0')
        return;
    text_add(page, SEEN_WITH_COMMENT);
    for (Span rest = span_of(lines); !span_is_empty(rest);) {
        Span line = span_take_until(&rest, '\n');
        const Span key = span_take_until(&line, ' ');
        if (*key.start != '#')
            text_printf(page, " %.*s", (int)span_length(key), key.start);
    }
    text_printf(page, ":\n%s", lines);
}

/* `worst` is the one that fails most among those that the section serves. */
static void add_keys(RuleMaker *maker, const Entry *worst, uint64_t attempts_needed)
{
    Text *page = &maker->page;
    const uint64_t fitted = (uint64_t)fitted_attempts(entry_failure_rate(worst));
    const uint64_t attempts = attempts_needed < MOST_ATTEMPTS ? attempts_needed : MOST_ATTEMPTS;
    if (rescue_of(worst)->rule_keys != NULL) {
        text_printf(page, SWEEP_COMMENT "\n%s", rescue_of(worst)->rule_keys);
    } else {
        add_scope(page, worst);
        text_printf(page, "attempts = %ju\n", (uintmax_t)(fitted > attempts ? fitted : attempts));
        add_seen_settings(page, rescue_of(worst)->retry_settings);
    }
    add_reason(maker, worst);
    text_printf(page, "expires = %s\n", maker->expiry);
    finish_rule(maker, worst);
}

/* The entries that one section serves. */
typedef struct Served {
    const Entry *worst; /* NULL when there is none */
    uint64_t attempts_needed;
} Served;

/* One that was seen to recover comes first, since only it has settings to go by. */
static void serve(Served *served, const Entry *entry)
{
    const Entry *worst = served->worst;
    const bool has_rescue = entry->problems->rescue != NULL;
    if (worst == NULL || (has_rescue != (worst->problems->rescue != NULL)
                              ? has_rescue
                              : entry_failure_rate(entry) > entry_failure_rate(worst)))
        served->worst = entry;
    if (rescue_of(entry)->most_attempts > served->attempts_needed)
        served->attempts_needed = rescue_of(entry)->most_attempts;
}

static bool is_flaky_part(const Entry *entry)
{
    return entry->kind != ENTRY_RUN && state_is_flaky(entry->state) && !entry_is_whole_program(entry);
}

/* Only a section for the whole program can set this scope. */
static bool recovered_at_process_scope(const Entry *entry)
{
    return rescue_of(entry)->rule_keys == NULL && strcmp(rescue_of(entry)->scope, "process") == 0;
}

/* Equal strings of a report have one address. */
static bool recovered_differently(const Entry *entry, const Entry *other)
{
    const Rescue *first = entry->problems->rescue;
    const Rescue *second = other != NULL ? other->problems->rescue : NULL;
    return first != NULL && second != NULL &&
           (first->scope != second->scope || first->retry_settings != second->retry_settings);
}

static void add_heading(Text *page, const Entry *entry)
{
    text_add(page, "[");
    if (entry->kind == ENTRY_TEST) {
        pattern_add_literal(page, entry->id);
    } else {
        /* A fixture is retried with its suite or case. */
        add_glob_literal(page, id_without_use(span_of(entry->id)));
        text_add(page, "/");
    }
    text_add(page, "]\n");
}

static Served served_by_name(Entry *const *namesakes, size_t count)
{
    Served served = {0};
    for (size_t i = 0; i < count; i++) {
        if (is_flaky_part(namesakes[i]) && !recovered_at_process_scope(namesakes[i]))
            serve(&served, namesakes[i]);
    }
    return served;
}

/* One section serves every program that has this ID. `match` spares those in which a test is not flaky. */
static void add_named_section(RuleMaker *maker, Entry *const *namesakes, size_t count)
{
    const Served served = served_by_name(namesakes, count);
    if (served.worst == NULL)
        return;
    add_heading(&maker->page, served.worst);
    bool needs_match = false;
    for (size_t i = 0; i < count; i++)
        needs_match |= namesakes[i]->kind == ENTRY_TEST && !is_flaky_part(namesakes[i]);
    const char *separator = "match = ";
    for (size_t i = 0; needs_match && i < count; i++) {
        if (is_flaky_part(namesakes[i])) {
            text_add(&maker->page, separator);
            add_program_pattern(&maker->page, namesakes[i]->program);
            separator = ", ";
        }
    }
    text_add(&maker->page, needs_match ? "\n" : "");
    add_keys(maker, served.worst, served.attempts_needed);
}

/* Marks the entries whose settings no section with their name can give. */
static void mark_for_program_sections(Entry *const *namesakes, size_t count)
{
    const Entry *worst = served_by_name(namesakes, count).worst;
    for (size_t i = 0; i < count; i++) {
        Entry *entry = namesakes[i];
        entry->needs_program_rule = is_flaky_part(entry) && (recovered_at_process_scope(entry) ||
                                                             recovered_differently(entry, worst));
    }
}

/* Takes the entries of one program. A flaky test in it already explains why the whole program is flaky. */
static void add_program_section(RuleMaker *maker, Entry *const *entries, size_t count)
{
    bool has_flaky_part = false;
    for (size_t i = 0; i < count; i++)
        has_flaky_part |= is_flaky_part(entries[i]);
    Served served = {0};
    for (size_t i = 0; i < count; i++) {
        const Entry *entry = entries[i];
        if (entry->needs_program_rule || (entry_is_whole_program(entry) && state_is_flaky(entry->state) &&
                                          (!has_flaky_part || entry->problems->rescue != NULL)))
            serve(&served, entry);
    }
    if (served.worst == NULL)
        return;
    text_add(&maker->page, "[");
    add_program_pattern(&maker->page, served.worst->program);
    text_add(&maker->page, "]\nmatch = ");
    add_program_pattern(&maker->page, served.worst->program);
    text_add(&maker->page, "\n");
    add_keys(maker, served.worst, served.attempts_needed);
}

/* For entries in order of ID: where those with the kind and ID of number `first` end. */
static size_t end_of_namesakes(const Report *report, size_t first)
{
    const Entry *entry = report->entries[first];
    size_t end = first;
    while (end < report->entry_count && report->entries[end]->kind == entry->kind &&
           strcmp(report->entries[end]->id, entry->id) == 0)
        end++;
    return end;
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
        end = end_of_namesakes(report, first);
        mark_for_program_sections(entries + first, end - first);
    }
    /* These come first, because the first section that has a key decides it. */
    report_sort(report, ORDER_BY_PROGRAM);
    for (size_t first = 0, end = 0; first < report->entry_count; first = end) {
        end = report_end_of_program(report, first);
        add_program_section(&maker, entries + first, end - first);
    }
    report_sort(report, ORDER_BY_ID);
    for (size_t first = 0, end = 0; first < report->entry_count; first = end) {
        end = end_of_namesakes(report, first);
        add_named_section(&maker, entries + first, end - first);
    }
    text_release(&maker.page);
    text_release(&maker.phrase);
    return rules;
}
