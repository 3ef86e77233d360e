#include "preload/supervisor/record/names.h"

#include "preload/ipc/session.h"
#include "preload/supervisor/process/inspector.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

struct Function {
    const char *module;
    uint64_t offset;
    Place place; /* no name until it has been looked up */
    struct Function *next_unknown;
};

void names_declare(Names *names, Key code, const char *module, uint64_t offset)
{
    Function *function = table_get(&names->functions, code, &session.arena);
    if (function->module != NULL)
        return;
    const bool is_like_last = names->unknown != NULL && strcmp(names->unknown->module, module) == 0;
    function->module = is_like_last ? names->unknown->module : arena_string(&session.arena, module);
    function->offset = offset;
    function->next_unknown = names->unknown;
    names->unknown = function;
}

static const char *take_field(const char **cursor, const char *separators)
{
    const size_t length = strcspn(*cursor, separators);
    const char *field = arena_copy(&session.arena, *cursor, length);
    *cursor += length + ((*cursor)[length] != '\0');
    return field;
}

static void take_answer(Function *function, const char **cursor)
{
    function->place.name = take_field(cursor, "\t");
    function->place.line = (int)strtol(take_field(cursor, "\t"), NULL, 10);
    function->place.file = take_field(cursor, "\n");
    if (function->place.name[0] != '\0')
        return;
    Text name = {0};
    text_printf(&name, "%s+0x%" PRIx64, path_base_name(function->module), function->offset);
    function->place.name = arena_string(&session.arena, text_string(&name));
    text_release(&name);
}

static void look_up_module(Names *names, const char *module)
{
    Text lines = {0};
    for (const Function *function = names->unknown; function != NULL; function = function->next_unknown) {
        if (strcmp(function->module, module) == 0)
            text_printf(&lines, "%" PRIx64 "\n", function->offset);
    }
    inspector_ask("locate", module, &lines);
    const char *cursor = text_string(&lines);
    for (Function **link = &names->unknown; *link != NULL;) {
        if (strcmp((*link)->module, module) == 0) {
            take_answer(*link, &cursor);
            *link = (*link)->next_unknown;
        } else {
            link = &(*link)->next_unknown;
        }
    }
    text_release(&lines);
}

const Place *names_locate(Names *names, Key code)
{
    static const Place nowhere = {"(unknown)", "", 0};
    const Function *function = table_find(&names->functions, code);
    if (function == NULL)
        return &nowhere;
    if (function->place.name == NULL)
        look_up_module(names, function->module);
    return &function->place;
}
