#include "preload/supervisor/record/names.h"

#include "preload/base/table.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/process/inspector.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

typedef struct Function {
    const char *module;
    uint64_t offset;
    Place place; /* no name until it has been looked up */
    struct Function *next_unknown;
} Function;

static Table(Function) functions;
static Function *unknown;

void names_declare(Key code, const char *module, uint64_t offset)
{
    Function *function = table_get(&functions, code, &session.arena);
    if (function->module != NULL)
        return;
    const bool is_like_last = unknown != NULL && strcmp(unknown->module, module) == 0;
    function->module = is_like_last ? unknown->module : arena_string(&session.arena, module);
    function->offset = offset;
    function->next_unknown = unknown;
    unknown = function;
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

static void look_up_module(const char *module)
{
    Text lines = {0};
    for (const Function *function = unknown; function != NULL; function = function->next_unknown) {
        if (strcmp(function->module, module) == 0)
            text_printf(&lines, "%" PRIx64 "\n", function->offset);
    }
    inspector_ask("locate", module, &lines);
    const char *cursor = text_string(&lines);
    for (Function **link = &unknown; *link != NULL;) {
        if (strcmp((*link)->module, module) == 0) {
            take_answer(*link, &cursor);
            *link = (*link)->next_unknown;
        } else {
            link = &(*link)->next_unknown;
        }
    }
    text_release(&lines);
}

const Place *names_locate(Key code)
{
    static const Place nowhere = {"(unknown)", "", 0};
    const Function *function = table_find(&functions, code);
    if (function == NULL)
        return &nowhere;
    if (function->place.name == NULL)
        look_up_module(function->module);
    return &function->place;
}
