/* How the tests that each section of a rules file names have done in a report. */
#ifndef REPEAT_REPORT_RULE_USAGE_H
#define REPEAT_REPORT_RULE_USAGE_H

#include "inspect/report/report.h"
#include "preload/contract/settings/rules.h"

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

RuleMatcher rule_matcher(Arena *arena, const Rules *rules);
/* Calls `visit` with the index of each section that names `entry`, maybe more than once. */
void rules_each_match(const RuleMatcher *matcher, const Entry *entry,
                      void (*visit)(void *context, size_t section), void *context);
/* One for each section. Events do not say where tests are defined, so `file:` patterns match nothing. */
RuleUsage *rule_usages(Arena *arena, const RuleMatcher *matcher, const Report *report);

#endif
