/* The input is a pattern list, a newline and a test ID. */
#include "preload/contract/patterns/pattern.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static bool any_pattern_matches(const PatternList *list, const Subject *subject)
{
    for (size_t i = 0; i < pattern_list_count(list); i++) {
        if (pattern_matches(list, i, subject))
            return true;
    }
    return false;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Arena arena = {0};
    Text error = {0};
    Text literal = {0};
    /* On the heap, where the sanitizer sees a read past the end. */
    char *source = strndup((const char *)data, size);
    char *id = strdup(source + strcspn(source, "\n") + (strchr(source, '\n') != NULL));
    source[strcspn(source, "\n")] = '\0';
    const Subject subject = {id, id, id};

    const PatternList *list = pattern_list_parse(&arena, source, &error);
    if (list == NULL ? error.length == 0
                     : pattern_list_matches(list, &subject) != any_pattern_matches(list, &subject))
        abort();

    pattern_add_literal(&literal, id);
    if (!pattern_list_matches(pattern_list_parse(&arena, text_string(&literal), &error),
                              &(Subject){.id = id}))
        abort();

    /* A copied ID matches itself, if it has a group's name. */
    list = strchr(id, '/') != NULL && id[strspn(id, " \t\n\v\f\r")] != ','
               ? pattern_list_parse(&arena, id, &error)
               : NULL;
    if (list != NULL && !pattern_list_matches(list, &(Subject){.id = id}))
        abort();

    free(source);
    free(id);
    text_release(&literal);
    text_release(&error);
    arena_release(&arena);
    return 0;
}
