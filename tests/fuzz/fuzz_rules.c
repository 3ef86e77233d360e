/* The input is a rules file, and also a test ID that is written into one. */
#include "preload/contract/settings/rules.h"

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void read_back(Arena *arena, const char *id, Text *error)
{
    Text file = {0};
    text_add(&file, "[");
    pattern_add_literal(&file, id);
    text_add(&file, "] ; flaky\nonly = ");
    pattern_add_literal(&file, id);
    text_add(&file, " # flaky\n");
    Rules rules;
    const Subject test = {.id = id};
    if (!rules_parse(arena, "rules.ini", span_of(file.bytes), NULL, &rules, error) || rules.count != 2 ||
        !pattern_list_matches(rules.items[1].patterns, &test) ||
        !pattern_list_matches(section_find(&rules.items[1], SETTING_ONLY)->patterns, &test))
        abort();
    text_release(&file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Arena arena = {0};
    Text error = {0};
    Rules rules;
    const Span bytes = {(const char *)data, (const char *)data + size};
    if (rules_parse(&arena, "rules.ini", bytes, NULL, &rules, &error)
            ? error.length > 0
            : strncmp(text_string(&error), "rules.ini:", strlen("rules.ini:")) != 0 ||
                  strchr(error.bytes, '\n') != NULL)
        abort();
    read_back(&arena, arena_copy(&arena, bytes.start, size), &error);
    text_release(&error);
    arena_release(&arena);
    return 0;
}
