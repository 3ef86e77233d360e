#include "preload/contract/pause_points.h"

#include <inttypes.h>
#include <string.h>

enum { LONGEST_PAUSE_MS = 60 * 1000 };

static const char kind_words[POINT_KIND_COUNT][8] = {"after", "before", "access", "atomic", "start"};

void pause_rule_add_text(Text *text, const PauseRule *rule)
{
    text_printf(text, "%s%.*s+0x%" PRIx32 ":%s:%u:%u-%u:%s%" PRId64, text->length > 0 ? "," : "",
                (int)span_length(rule->module), rule->module.start, rule->offset, kind_words[rule->kind],
                rule->thread, rule->first_pass, rule->last_pass, rule->is_stall ? "stall" : "hold",
                rule->length / MILLISECOND);
}

static bool take_number(Span *fields, char separator, uint16_t *number)
{
    uint64_t wide = 0;
    const bool is_number = span_to_number(span_take_until(fields, separator), &wide);
    *number = (uint16_t)wide;
    return is_number && wide <= UINT16_MAX;
}

bool pause_rule_next(const char **cursor, PauseRule *rule)
{
    const char *plus = strstr(*cursor, "+0x");
    if (plus == NULL)
        return false;
    *rule = (PauseRule){.module = {*cursor, plus}};
    Span fields = {plus + strlen("+0x"), plus + strcspn(plus, ",")};
    *cursor = fields.end + (*fields.end == ',');
    static const char digits[] = "0123456789abcdef";
    const Span offset = span_take_until(&fields, ':');
    if (span_length(offset) > 2 * sizeof rule->offset || strspn(offset.start, digits) != span_length(offset))
        return false;
    for (const char *digit = offset.start; digit < offset.end; digit++)
        rule->offset = rule->offset << 4 | (uint32_t)(strchr(digits, *digit) - digits);
    const Span kind = span_take_until(&fields, ':');
    while (rule->kind < POINT_KIND_COUNT && !span_is_word(kind, kind_words[rule->kind]))
        rule->kind++;
    if (rule->kind == POINT_KIND_COUNT || !take_number(&fields, ':', &rule->thread) ||
        !take_number(&fields, '-', &rule->first_pass) || !take_number(&fields, ':', &rule->last_pass))
        return false;
    rule->is_stall = span_take_prefix(&fields, "stall");
    uint16_t milliseconds = 0;
    if (!(rule->is_stall || span_take_prefix(&fields, "hold")) || !take_number(&fields, ':', &milliseconds))
        return false;
    rule->length = milliseconds * MILLISECOND;
    return milliseconds <= LONGEST_PAUSE_MS;
}
