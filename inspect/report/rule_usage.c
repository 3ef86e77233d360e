#include "inspect/report/rule_usage.h"

typedef struct Visitor {
    void (*visit)(void *context, size_t section);
    void *context;
} Visitor;

typedef struct Counter {
    RuleUsage *usages;
    const Entry **counted; /* for each section, the entry that it saw last */
    const Entry *entry;
} Counter;

RuleMatcher rule_matcher(Arena *arena, const Rules *rules)
{
    const PatternList **names = arena_alloc(arena, rules->count, sizeof(const PatternList *));
    for (size_t i = 1; i < rules->count; i++)
        names[i - 1] = rules->sections[i].patterns;
    return (RuleMatcher){rules, pattern_list_join(arena, names, rules->count - 1)};
}

/* The defaults have no name, and so no position among the names. */
static void visit_position(void *context, size_t position)
{
    const Visitor *visitor = context;
    visitor->visit(visitor->context, position + 1);
}

void rules_each_match(const RuleMatcher *matcher, const Entry *entry,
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
    usage->has_failure |= entry->state < STATE_QUARANTINED;
    usage->has_test_without_result |= entry_trials(entry) == 0;
}

RuleUsage *rule_usages(Arena *arena, const RuleMatcher *matcher, const Report *report)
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
