#include "inspect/drivers/declarations.h"

#include <jansson.h>
#include <stdlib.h>
#include <string.h>

static json_t *json_of_words(Words words)
{
    json_t *list = json_array();
    VECTOR_EACH (word, &words)
        json_array_append_new(list, json_string(*word));
    return list;
}

const char *declarations_write(Arena *arena, const Declarations *declarations)
{
    if (declarations->name == NULL && !declarations->runs_alone &&
        declarations->locks.count + declarations->fixtures.count + declarations->depends.count == 0)
        return NULL;
    json_t *all = json_pack("[s?, b, o, o, o, s?, s?]", declarations->name, declarations->runs_alone,
                            json_of_words(declarations->locks), json_of_words(declarations->fixtures),
                            json_of_words(declarations->depends), declarations->setup, declarations->cleanup);
    char *text = json_dumps(all, JSON_COMPACT);
    const char *kept = arena_string(arena, text);
    free(text);
    json_decref(all);
    return kept;
}

static Words words_of_json(Arena *arena, const json_t *list)
{
    Words words = {0};
    for (size_t i = 0; json_is_string(json_array_get(list, i)); i++)
        words_add(arena, &words, json_string_value(json_array_get(list, i)));
    return words;
}

Declarations declarations_read(Arena *arena, const char *text)
{
    json_t *all = text != NULL ? json_loads(text, 0, NULL) : NULL;
    const Declarations declarations = {arena_string(arena, json_string_value(json_array_get(all, 0))),
                                       json_is_true(json_array_get(all, 1)),
                                       words_of_json(arena, json_array_get(all, 2)),
                                       words_of_json(arena, json_array_get(all, 3)),
                                       words_of_json(arena, json_array_get(all, 4)),
                                       arena_string(arena, json_string_value(json_array_get(all, 5))),
                                       arena_string(arena, json_string_value(json_array_get(all, 6)))};
    json_decref(all);
    return declarations;
}

static bool includes(Words words, const char *wanted)
{
    VECTOR_EACH (word, &words) {
        if (wanted != NULL && strcmp(*word, wanted) == 0)
            return true;
    }
    return false;
}

static bool share_one(Words first, Words second)
{
    VECTOR_EACH (word, &first) {
        if (includes(second, *word))
            return true;
    }
    return false;
}

bool declarations_allow_overlap(const Declarations *first, const Declarations *second)
{
    return !first->runs_alone && !second->runs_alone && !share_one(first->locks, second->locks) &&
           !share_one(first->fixtures, second->fixtures) && !includes(first->depends, second->name) &&
           !includes(second->depends, first->name);
}

Words declarations_add_fixtures(Arena *arena, const Declarations *declarations, Words command)
{
    if (declarations->setup == NULL && declarations->cleanup == NULL)
        return command;
    Words wrapped = words_of(arena, (char *[]){(char[]){"/bin/sh"}, (char[]){"-c"}, NULL});
    words_printf(arena, &wrapped,
                 "cleanup() (unset LD_PRELOAD; %s); trap cleanup EXIT; trap 'exit 143' TERM; "
                 "(unset LD_PRELOAD; %s) && \"$@\"",
                 declarations->cleanup != NULL ? declarations->cleanup : ":",
                 declarations->setup != NULL ? declarations->setup : ":");
    words_add(arena, &wrapped, "fixtures");
    VECTOR_EACH (word, &command)
        words_add(arena, &wrapped, *word);
    return wrapped;
}
