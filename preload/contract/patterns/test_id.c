#include "preload/contract/patterns/test_id.h"

#include "preload/contract/invocation.h"
#include <string.h>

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

const char *id_of_command_line(Arena *arena, const char *command_line, size_t name_length)
{
    if (command_line[name_length] == '\0')
        return command_line;
    char *arguments = (char *)command_line + name_length;
    const Digest digest = digest_of_words(&arguments, 1);
    char *id = arena_alloc(arena, name_length + 1 + sizeof digest.text, 1);
    char *end = mempcpy(id, command_line, name_length);
    *end++ = '@';
    memcpy(end, digest.text, sizeof digest.text);
    return id;
}

bool id_has_digest(const char *id)
{
    const char *sign = strrchr(id, '@');
    return sign != NULL && strlen(sign) == sizeof(Digest) &&
           sign[1 + strspn(sign + 1, "0123456789abcdef")] == '\0';
}
