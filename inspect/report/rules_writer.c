/* A rules file that retries the flaky tests and nothing else. */
#include "inspect/report/totals.h"
#include "inspect/report/visible.h"
#include "inspect/report/wording.h"
#include "inspect/report/writers.h"
#include "preload/policy/pattern.h"
#include "preload/policy/rules_text.h"

#include <ctype.h>
#include <string.h>
#include <time.h>

enum { FEWEST_ATTEMPTS = 3, MOST_FITTED_ATTEMPTS = 20, DAYS_TO_EXPIRY = 90, LONGEST_REASON = 1000 };

/* The chance that every attempt fails, which the number of attempts is fitted to. */
static const double acceptable_risk = 0.001;
static const char measured_prefix[] = "measured: ";

typedef struct RulesFile {
    Text page;
    Text phrase;
    char expiry[sizeof "YYYY-MM-DD"];
} RulesFile;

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

/* A reason that a person gave is kept; one that we measured is measured afresh. */
static void add_reason(RulesFile *file, const Entry *entry)
{
    const char *given = entry_reason(entry);
    text_truncate(&file->phrase, 0);
    if (given != NULL && strncmp(given, measured_prefix, strlen(measured_prefix)) != 0) {
        add_visible(&file->phrase, given, ONE_LINE);
        shorten(&file->phrase, LONGEST_REASON);
        for (char *quote = strchr(file->phrase.bytes, '"'); quote != NULL; quote = strchr(quote, '"'))
            *quote = '\'';
    } else {
        text_add(&file->phrase, measured_prefix);
        add_rate_sentence(&file->phrase, entry);
    }
    text_printf(&file->page, "reason = \"%s\"\n", text_string(&file->phrase));
}

static void add_comment(RulesFile *file, const char *lead, const Entry *entry)
{
    text_truncate(&file->phrase, 0);
    text_printf(&file->phrase, "%s%s: ", lead, entry->program->name);
    add_title(&file->phrase, entry);
    text_add(&file->page, "\n# ");
    add_visible(&file->page, text_string(&file->phrase), ONE_LINE);
    text_add(&file->page, "\n");
}

static void add_keys(RulesFile *file, const Entry *entry, const char *scope)
{
    text_printf(&file->page, "scope = %s\nattempts = %d\n", scope,
                fitted_attempts(entry_failure_rate(entry)));
    add_reason(file, entry);
    text_printf(&file->page, "expires = %s\n", file->expiry);
}

/* At process scope the program is a test too. */
static bool is_whole_program(const Entry *entry)
{
    return strcmp(entry->id, entry->program->name) == 0;
}

static bool is_flaky_test(const Entry *entry)
{
    return entry->kind == ENTRY_TEST && state_is_flaky(entry->state) && !is_whole_program(entry);
}

/* One section serves every program that has this ID. `match` spares those in which it is not flaky. */
static void add_test_section(RulesFile *file, Entry *const *namesakes, size_t count)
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
    text_add(&file->page, "\n[");
    pattern_add_literal(&file->page, worst->id);
    text_add(&file->page, "]\n");
    const char *separator = "match = ";
    for (size_t i = 0; flaky < count && i < count; i++) {
        if (is_flaky_test(namesakes[i])) {
            text_add(&file->page, separator);
            add_program_pattern(&file->page, namesakes[i]->program);
            separator = ", ";
        }
    }
    text_add(&file->page, flaky < count ? "\n" : "");
    add_keys(file, worst, "test");
}

static void add_program_section(RulesFile *file, const Entry *entry)
{
    text_add(&file->page, "\n[");
    add_program_pattern(&file->page, entry->program);
    text_add(&file->page, "]\nmatch = ");
    add_program_pattern(&file->page, entry->program);
    text_add(&file->page, "\n");
    add_keys(file, entry, "process");
}

/* Takes the entries of one program. A flaky test in it already explains why the whole program is flaky. */
static void add_other_sections(RulesFile *file, Entry *const *entries, size_t count)
{
    bool has_flaky_test = false;
    for (size_t i = 0; i < count; i++)
        has_flaky_test |= is_flaky_test(entries[i]);
    for (size_t i = 0; i < count; i++) {
        if (!state_is_flaky(entries[i]->state))
            continue;
        if (entries[i]->kind == ENTRY_UNIT)
            add_comment(file, "Flaky too, but no test, so not retried here: ", entries[i]);
        else if (is_whole_program(entries[i]) && !has_flaky_test)
            add_program_section(file, entries[i]);
    }
}

static bool same_id(const Entry *a, const Entry *b)
{
    return a->kind == b->kind && strcmp(a->id, b->id) == 0;
}

bool write_rules(Report *report, FILE *out, Text *error)
{
    RulesFile file = {0};
    const time_t expiry = time(NULL) + (time_t)DAYS_TO_EXPIRY * 24 * 60 * 60;
    struct tm day;
    strftime(file.expiry, sizeof file.expiry, "%Y-%m-%d", gmtime_r(&expiry, &day));
    text_add(&file.page,
             "# Made by repeat-inspect report, for REPEAT_CONFIG. Only what is listed is retried.\n"
             "attempts = 1\n");
    Entry *const *entries = report->entries;
    report_sort(report, ORDER_BY_ID);
    for (size_t first = 0, end = 0; first < report->entry_count; first = end) {
        while (end < report->entry_count && same_id(entries[first], entries[end]))
            end++;
        add_test_section(&file, entries + first, end - first);
        if (file.page.length > LARGEST_RULES_FILE)
            break;
    }
    report_sort(report, ORDER_BY_PROGRAM);
    for (size_t first = 0, end = 0; first < report->entry_count; first = end) {
        end = report_end_of_program(report, first);
        add_other_sections(&file, entries + first, end - first);
    }
    const bool fits = file.page.length <= LARGEST_RULES_FILE;
    if (fits)
        fputs(text_string(&file.page), out);
    else
        text_add(error, "so many tests are flaky that the rules would be over the library's limit of 1 MiB");
    text_release(&file.page);
    text_release(&file.phrase);
    return fits;
}
