#include "preload/contract/patterns/test_id.h"

static const char *before_digits(const char *start, const char *end)
{
    while (end > start && is_digit(end[-1]))
        end--;
    return end;
}

Span id_without_use(Span id)
{
    const char *digits = before_digits(id.start, id.end);
    if (digits < id.end && digits > id.start && digits[-1] == '#')
        id.end = digits - 1;
    return id;
}

Span id_without_index(Span id)
{
    if (span_is_empty(id) || id.end[-1] != ']')
        return id;
    const char *number = before_digits(id.start, id.end - 1);
    if (number == id.end - 1)
        return id;
    if (number > id.start && number[-1] == '-')
        number--;
    if (number > id.start && number[-1] == '[')
        id.end = number - 1;
    return id;
}
