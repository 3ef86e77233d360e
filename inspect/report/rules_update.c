#include "inspect/report/rules_update.h"

#include "inspect/lib/output_file.h"
#include "inspect/report/measured_rules.h"
#include "inspect/report/report.h"
#include "preload/contract/patterns/test_id.h"
#include "preload/contract/settings/rules.h"
#include "preload/contract/settings/rules_text.h"

#include <string.h>
#include <sys/stat.h>

/* How the tests that each section of a rules file names have done in a report. */

typedef struct RuleUsage {
    uint64_t tests;
    uint64_t passes;
    bool has_failure;
    bool has_test_without_result; /* one that was quarantined, skipped or not run throughout */
} RuleUsage;

typedef struct RuleMatcher {
    const Rules *rules;
    const PatternList *names;
} RuleMatcher;

typedef struct Visitor {
    void (*visit)(void *context, size_t section);
    void *context;
} Visitor;

typedef struct Counter {
    RuleUsage *usages;
    const Entry **counted; /* for each section, the entry that it saw last */
    const Entry *entry;
} Counter;

static RuleMatcher rule_matcher(Arena *arena, const Rules *rules)
{
    const PatternList **names = arena_alloc(arena, rules->count, sizeof(const PatternList *));
    for (size_t i = 1; i < rules->count; i++)
        names[i - 1] = rules->items[i].patterns;
    return (RuleMatcher){rules, pattern_list_join(arena, names, rules->count - 1)};
}

/* The defaults have no name, and so no position among the names. */
static void visit_position(void *context, size_t position)
{
    const Visitor *visitor = context;
    visitor->visit(visitor->context, position + 1);
}

/* Calls `visit` with the index of each section that names `entry`, maybe more than once. */
static void rules_each_match(const RuleMatcher *matcher, const Entry *entry,
                             void (*visit)(void *context, size_t section), void *context)
{
    const Subject subject = {.program = entry->program->name, .id = entry->id};
    pattern_list_each_match(matcher->names, &subject, visit_position, &(Visitor){visit, context});
}

static void count_entry(void *context, size_t section)
{
    const Counter *counter = context;
    const Entry *entry = counter->entry;
    if (counter->counted[section] == entry)
        return;
    counter->counted[section] = entry;
    RuleUsage *usage = &counter->usages[section];
    usage->tests++;
    usage->passes = count_sum(usage->passes, entry->passes);
    usage->has_failure |= entry->state < STATE_QUARANTINED &&
                          (entry->state != STATE_MUTED_PASSING || entry_failures(entry) > 0);
    usage->has_test_without_result |= entry_trials(entry) == 0;
}

/* One for each section. Events do not say where tests are defined, so `file:` patterns match nothing. */
static RuleUsage *rule_usages(Arena *arena, const RuleMatcher *matcher, const Report *report)
{
    const size_t count = matcher->rules->count;
    Counter counter = {arena_alloc(arena, count, sizeof(RuleUsage)),
                       arena_alloc(arena, count, sizeof(const Entry *)), NULL};
    for (size_t i = 0; i < report->entry_count; i++) {
        counter.entry = report->entries[i];
        rules_each_match(matcher, counter.entry, count_entry, &counter);
    }
    return counter.usages;
}

static const char new_file[] =
    "# Made by repeat-inspect report, for REPEAT_CONFIG. Only what is listed is retried.\n"
    "attempts = 1\n";

typedef struct Update {
    Report *report;
    const char *path;
    Arena arena;
    time_t now;

    Vector(Span) lines; /* of the old file; line 1 has index 0 */
    bool uses_crlf;
    bool is_new;
    Rules old;
    bool *is_ours; /* for each old section */
    RuleMatcher matcher;
    RuleUsage *usages;

    MeasuredRules measured;
    Table(MeasuredRule) unwritten; /* of the measured rules; `entry` becomes NULL once one has its place */
    bool has_hidden_arguments;     /* some test is known by a command line */
    Text page;
} Update;

static bool starts_with(Span line, const char *prefix)
{
    line = span_trim(line);
    return span_take_prefix(&line, prefix);
}

/* Only a reason or a pattern can hold a comment sign as text, and we write it in quotes that end the line. */
static bool has_comment(Span line)
{
    line = span_trim(line);
    if (starts_with(line, "reason = \"") || starts_with(line, "skip_fixtures = \""))
        return line.end[-1] != '"';
    return memchr(line.start, '#', span_length(line)) != NULL ||
           memchr(line.start, ';', span_length(line)) != NULL;
}

static bool has_crlf(Span bytes)
{
    const char *newline = memchr(bytes.start, '\n', span_length(bytes));
    return newline != NULL && memchr(bytes.start, '\r', (size_t)(newline - bytes.start)) != NULL;
}

static bool parse_rules(Update *update, const char *text, Rules *rules, Text *error)
{
    /* `shard = slurm` is valid only inside a job array, and we may be outside. */
    char *const in_array[] = {(char[]){"SLURM_ARRAY_TASK_ID=1"}, (char[]){"SLURM_ARRAY_TASK_MIN=1"},
                              (char[]){"SLURM_ARRAY_TASK_MAX=1"}, (char[]){"SLURM_ARRAY_TASK_COUNT=1"}, NULL};
    return rules_parse(&update->arena, update->path, span_of(text), in_array, rules, error);
}

static bool parse_old_file(Update *update, Span bytes, Text *error)
{
    const char *text = rules_text_decode(&update->arena, update->path, bytes, error);
    if (text == NULL)
        return false;
    update->uses_crlf = has_crlf(bytes);
    update->is_new = span_is_empty(span_trim(span_of(text)));
    if (update->is_new)
        text = new_file;
    for (Span rest = span_of(text); !span_is_empty(rest);)
        vector_add_in(&update->arena, &update->lines, span_take_until(&rest, '\n'));
    return parse_rules(update, text, &update->old, error);
}

static bool read_old_file(Update *update, Text *error)
{
    struct stat status;
    const bool exists =
        output_descriptor(update->path) < 0 && stat(update->path, &status) == 0 && S_ISREG(status.st_mode);
    Text bytes = {0};
    const bool is_read =
        (!exists || rules_text_read(update->path, &bytes, error)) &&
        parse_old_file(update, (Span){text_string(&bytes), text_string(&bytes) + bytes.length}, error);
    if (!is_read)
        text_add(error, "; the file is left as it was");
    text_release(&bytes);
    return is_read;
}

static size_t last_line_of(const Section *section)
{
    return section->givens.count == 0 ? section->line : section->givens.items[section->givens.count - 1].line;
}

/* The comment in the section that starts so, or an empty span. */
static Span find_comment(const Update *update, const Section *section, const char *start)
{
    for (size_t line = section->line; line < last_line_of(section); line++) {
        if (starts_with(update->lines.items[line], start))
            return update->lines.items[line];
    }
    return span_of("");
}

static bool is_from_sweep(const Update *update, const Section *section)
{
    return !span_is_empty(find_comment(update, section, SWEEP_COMMENT));
}

static bool is_named_as_seen(const Update *update, const Section *section, SettingKey key)
{
    Span comment = find_comment(update, section, SEEN_WITH_COMMENT);
    for (Span rest = {comment.start, comment.end - !span_is_empty(comment)}; !span_is_empty(rest);) {
        if (span_is_word(span_take_until(&rest, ' '), setting_info(key)->name))
            return true;
    }
    return false;
}

static bool is_fitted_key(SettingKey key)
{
    return key == SETTING_MATCH || key == SETTING_SCOPE || key == SETTING_ATTEMPTS || key == SETTING_REASON ||
           key == SETTING_EXPIRES || key == SETTING_UNHOOKED;
}

/* A person takes a section over by changing its reason, or by adding a key or a comment to it. */
static bool was_written_by_us(const Update *update, const Section *section)
{
    const Given *reason = section_find(section, SETTING_REASON);
    const Span heading = span_trim(update->lines.items[section->line - 1]);
    if (heading.end[-1] != ']')
        return false;
    bool is_marked = reason != NULL && starts_with(span_of(reason->text), MEASURED_PREFIX);
    for (size_t line = section->line; line < last_line_of(section); line++) {
        if (starts_with(update->lines.items[line], SWEEP_COMMENT))
            continue;
        const bool is_mark = starts_with(update->lines.items[line], "# " MEASURED_PREFIX);
        if (!is_mark && has_comment(update->lines.items[line]))
            return false;
        is_marked |= is_mark;
    }
    for (size_t i = 0; i < section->givens.count; i++) {
        const SettingKey key = section->givens.items[i].key;
        if (!is_fitted_key(key) && !is_named_as_seen(update, section, key) &&
            (key == SETTING_QUARANTINE || !is_from_sweep(update, section)))
            return false;
    }
    return is_marked && section->givens.items[section->givens.count - 1].key == SETTING_EXPIRES;
}

__attribute__((format(printf, 3, 4))) static void note(Update *update, const Section *section,
                                                       const char *format, ...)
{
    Text *notes = &update->report->rule_notes;
    text_add(notes, "[");
    text_add_excerpt(notes, span_of(section->name));
    text_add(notes, "] ");
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(notes, format, arguments);
    va_end(arguments);
    text_add(notes, "\n");
}

static bool is_quarantine(const Section *section)
{
    const Given *quarantine = section_find(section, SETTING_QUARANTINE);
    return quarantine != NULL && quarantine->number != 0;
}

/* Whether the section is there because its tests fail, rather than to limit or to hunt them. */
static bool excuses_failures(const Section *section)
{
    const Given *attempts = section_find(section, SETTING_ATTEMPTS);
    const Given *criteria = section_find(section, SETTING_CRITERIA);
    const Given *until = section_find(section, SETTING_UNTIL);
    const bool is_hunt = (criteria != NULL && criteria->number != 0) || (until != NULL && until->number != 0);
    return is_quarantine(section) || (attempts != NULL && attempts->number > 1 && !is_hunt);
}

static const char *attempts_in_words(Update *update, uint64_t count)
{
    char words[sizeof "all 18446744073709551615 attempts"];
    snprintf(words, sizeof words, "all %ju attempts", (uintmax_t)count);
    return count == 1 ? "their only attempt" : arena_string(&update->arena, words);
}

static void review_hand_written(Update *update, size_t index)
{
    const Section *section = &update->old.items[index];
    const RuleUsage *usage = &update->usages[index];
    const Given *expired = section_past_expiry(section, update->now);
    if (expired != NULL)
        note(update, section, "expired on %s and no longer applies", expired->text);
    else if (pattern_list_needs_files(section->patterns))
        note(update, section, "was not checked, because events do not say which file defines a test");
    else if (usage->tests == 0 && update->has_hidden_arguments)
        note(update, section, "matches no test in these runs, unless by arguments, which events do not hold");
    else if (usage->tests == 0)
        note(update, section, "matches no test in these runs");
    else if (excuses_failures(section) && !usage->has_failure && !usage->has_test_without_result)
        note(update, section, "looks no longer needed: its tests passed in %s",
             attempts_in_words(update, usage->passes));
}

typedef struct EarlierSection {
    const Update *update;
    size_t before;
    size_t found;
} EarlierSection;

static void note_hand_written(void *context, size_t index)
{
    EarlierSection *earlier = context;
    const Section *section = &earlier->update->old.items[index];
    if (index < earlier->before && !earlier->update->is_ours[index] &&
        section_past_expiry(section, earlier->update->now) == NULL &&
        (section_find(section, SETTING_ATTEMPTS) != NULL || is_quarantine(section)) &&
        (earlier->found == 0 || index < earlier->found))
        earlier->found = index;
}

/* Writes the rule as section number `index`, unless a person's section above it already decides for its test.
 */
static bool place_rule(Update *update, MeasuredRule *rule, size_t index, const char *lead)
{
    const Entry *entry = rule->entry;
    rule->entry = NULL;
    EarlierSection earlier = {update, index, 0};
    if (entry->kind == ENTRY_TEST)
        rules_each_match(&update->matcher, entry, note_hand_written, &earlier);
    if (earlier.found != 0)
        note(update, &update->old.items[earlier.found],
             "already decides for the flaky test %s, which gets no rule of its own", entry->id);
    else
        text_printf(&update->page, "%s%s", lead, rule->lines);
    return earlier.found == 0;
}

static void copy_lines(Update *update, size_t first, size_t end)
{
    for (size_t i = first; i < end; i++) {
        if (starts_with(update->lines.items[i], FLAKY_FIXTURE_COMMENT))
            continue;
        text_add_bytes(&update->page, update->lines.items[i].start, span_length(update->lines.items[i]));
        text_add(&update->page, "\n");
    }
}

static void drop_empty_lines(Text *page)
{
    while (page->length >= 2 && strcmp(page->bytes + page->length - 2, "\n\n") == 0)
        text_truncate(page, page->length - 1);
}

static MeasuredRule *find_measured(const Update *update, const Section *section)
{
    Span heading = span_trim(update->lines.items[section->line - 1]);
    MeasuredRule *rule = table_find(&update->unwritten, key_of_bytes(heading.start, span_length(heading)));
    return rule != NULL && rule->entry != NULL ? rule : NULL;
}

/*
 * What experiments showed is worth more than a fitted number. And events do not hold the keys of a test's own
 * section, so the test may have recovered only through those.
 */
static bool knows_more(const Update *update, const Section *section, const MeasuredRule *rule)
{
    const bool had_further_keys = !span_is_empty(find_comment(update, section, SEEN_WITH_COMMENT));
    const Rescue *rescue = rule->entry->problems->rescue;
    return (rescue == NULL || rescue->rule_keys == NULL) &&
           (is_from_sweep(update, section) ||
            (had_further_keys && strstr(rule->lines, SEEN_WITH_COMMENT) == NULL));
}

/* False when nothing takes the section's place. */
static bool renew_own(Update *update, size_t index)
{
    const Section *section = &update->old.items[index];
    const RuleUsage *usage = &update->usages[index];
    MeasuredRule *rule = find_measured(update, section);
    if (rule != NULL && knows_more(update, section, rule) &&
        section_past_expiry(section, update->now) == NULL) {
        rule->entry = NULL;
        copy_lines(update, section->line - 1, last_line_of(section));
        return true;
    }
    if (rule != NULL)
        return place_rule(update, rule, index, "");
    if (usage->passes > 0 || usage->has_failure) {
        note(update, section, "is no longer needed and was removed: these runs do not show it to be flaky");
        return false;
    }
    if (section_past_expiry(section, update->now) != NULL) {
        note(update, section, "has expired and was removed");
        return false;
    }
    /* These may be the runs of another part of the project. */
    if (usage->tests == 0)
        note(update, section, "matches no test in these runs, and is kept until it expires");
    copy_lines(update, section->line - 1, last_line_of(section));
    return true;
}

static void merge(Update *update)
{
    const Rules *old = &update->old;
    update->is_ours = arena_alloc(&update->arena, old->count, sizeof(bool));
    for (size_t i = 1; i < old->count; i++)
        update->is_ours[i] = was_written_by_us(update, &old->items[i]);
    for (size_t i = 0; i < update->report->entry_count; i++)
        update->has_hidden_arguments |= id_has_digest(update->report->entries[i]->id);
    for (size_t i = 0; i < update->report->not_covered.count; i++)
        update->has_hidden_arguments |= id_has_digest(update->report->not_covered.items[i]->program);
    update->matcher = rule_matcher(&update->arena, old);
    update->usages = rule_usages(&update->arena, &update->matcher, update->report);
    update->measured = measure_rules(update->report, &update->arena);
    for (size_t i = 0; i < update->measured.count; i++) {
        MeasuredRule *rule = &update->measured.items[i];
        if (table_find(&update->unwritten, key_of(rule->heading)) == NULL)
            table_add(&update->unwritten, key_of(rule->heading), rule);
    }

    size_t copied = 0;
    for (size_t i = 1; i < old->count; i++) {
        if (!update->is_ours[i]) {
            review_hand_written(update, i);
            continue;
        }
        copy_lines(update, copied, old->items[i].line - 1);
        copied = last_line_of(&old->items[i]);
        if (!renew_own(update, i) && copied < update->lines.count &&
            span_is_empty(update->lines.items[copied]))
            copied++;
    }
    copy_lines(update, copied, update->lines.count);
    drop_empty_lines(&update->page);
    for (size_t i = 0; i < update->measured.count; i++) {
        if (update->measured.items[i].entry != NULL)
            place_rule(update, &update->measured.items[i], old->count, "\n");
    }
}

static bool write_page(const Update *update, FILE *out, Text *error)
{
    size_t size = 0;
    for (Span rest = span_of(text_string(&update->page)); !span_is_empty(rest);)
        size += span_length(span_take_until(&rest, '\n')) + (update->uses_crlf ? 2 : 1);
    if (size > LARGEST_RULES_FILE) {
        text_add(error, "so many tests are flaky that the rules would be over the library's limit of 1 MiB");
        return false;
    }
    for (Span rest = span_of(text_string(&update->page)); !span_is_empty(rest);) {
        const Span line = span_take_until(&rest, '\n');
        fprintf(out, "%.*s%s", (int)span_length(line), line.start, update->uses_crlf ? "\r\n" : "\n");
    }
    return true;
}

static bool gives_one_attempt(const Section *section)
{
    const Given *attempts = section_find(section, SETTING_ATTEMPTS);
    return attempts != NULL && !attempts->is_other_word && attempts->number == 1;
}

/* Without a rules file every test is retried, so one that ends this must not pass unnoticed. */
static void note_retries_turned_off(Update *update)
{
    Rules rules = {0};
    Text unwanted = {0};
    const bool is_read = parse_rules(update, text_string(&update->page), &rules, &unwanted);
    text_release(&unwanted);
    if (!is_read || !gives_one_attempt(&rules.items[0]))
        return;
    bool retries_some = false;
    for (size_t i = 1; i < rules.count; i++)
        retries_some |= section_find(&rules.items[i], SETTING_ATTEMPTS) != NULL &&
                        !gives_one_attempt(&rules.items[i]) &&
                        section_past_expiry(&rules.items[i], update->now) == NULL;
    if (!retries_some)
        text_add(&update->report->rule_notes,
                 "warning: this file turns all retries off, because it has `attempts = 1` and "
                 "no section for a flaky test; delete that line to retry every test\n");
    else if (update->is_new)
        text_add(&update->report->rule_notes,
                 "its `attempts = 1` turns retries off for every test that it does not list\n");
}

bool write_rules(Report *report, const char *path, FILE *out, Text *error)
{
    Update update = {.report = report, .path = path, .now = time(NULL)};
    bool is_written = read_old_file(&update, error);
    if (is_written) {
        merge(&update);
        note_retries_turned_off(&update);
        is_written = write_page(&update, out, error);
    }
    if (!is_written)
        text_truncate(&report->rule_notes, 0);
    table_release(&update.unwritten);
    text_release(&update.page);
    arena_release(&update.arena);
    return is_written;
}
