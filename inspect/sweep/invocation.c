#include "inspect/sweep/invocation.h"

#include "preload/base/plain.h"
#include "preload/contract/environment.h"
#include "preload/contract/preload_list.h"
#include "preload/contract/settings/setting_table.h"

#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

enum { FIELD_NAME, FIELD_INVOKED, FIELD_FOLDER, FIELD_ARGUMENT_COUNT, FIELD_ARGUMENTS };

/* The program is run without valgrind, whose own preloads would be of no use. */
static void add_other_preloads(Text *others, const char *list)
{
    Text all = {0};
    preload_list_add_others(&all, list);
    for (const char *entry = text_string(&all); *entry != '\0';) {
        const size_t size = strcspn(entry, ":") + 1;
        if (memmem(entry, size, "/vgpreload_", strlen("/vgpreload_")) == NULL)
            text_add_bytes(others, entry, size);
        entry += size;
    }
    text_release(&all);
}

char *const *environment_without_ours(Arena *arena, char *const *environment)
{
    Words kept = {0};
    for (; *environment != NULL; environment++) {
        const char *preloads = plain_after(*environment, "LD_PRELOAD=");
        Text others = {0};
        add_other_preloads(&others, preloads);
        if (others.length > 0)
            words_printf(arena, &kept, "LD_PRELOAD=%.*s", (int)others.length - 1, others.bytes);
        else if (preloads == NULL && plain_after(*environment, SETTING_PREFIX) == NULL &&
                 plain_after(*environment, "LIB" SETTING_PREFIX) == NULL)
            words_add(arena, &kept, *environment);
        text_release(&others);
    }
    return kept.items;
}

SweptProgram *invocation_read(Arena *arena, RunNote note)
{
    const char *const *field = note.fields;
    const size_t argument_count = strtoul(field[FIELD_ARGUMENT_COUNT], NULL, 10);
    const char *invoked = field[FIELD_INVOKED];
    Words paths = {0};
    words_printf(arena, &paths, "%s/%s", *invoked == '/' ? "" : field[FIELD_FOLDER], invoked);
    char path[PATH_MAX];
    if (argument_count > note.count - FIELD_ARGUMENTS || realpath(paths.items[0], path) == NULL)
        return NULL;
    Words command = {0};
    words_printf(arena, &command, "%s%s", strchr(invoked, '/') == NULL ? "./" : "", invoked);
    for (size_t i = 1; i < argument_count; i++)
        words_add(arena, &command, field[FIELD_ARGUMENTS + i]);
    SweptProgram *program = arena_alloc(arena, 1, sizeof *program);
    *program = (SweptProgram){.name = field[FIELD_NAME],
                              .path = arena_string(arena, path),
                              .folder = field[FIELD_FOLDER],
                              .command = command.items,
                              .environment = environment_without_ours(
                                  arena, (char *const *)field + FIELD_ARGUMENTS + argument_count)};
    return program;
}

/* Python, and so meson, sets LC_CTYPE for itself. */
static bool belongs_to_driver(const char *entry)
{
    return variable_is_bookkeeping(entry) || plain_after(entry, "LD_PRELOAD=") != NULL ||
           plain_after(entry, "LC_CTYPE=") != NULL;
}

Words invocation_variables(Arena *arena, const SweptProgram *program)
{
    Words names = {0};
    for (char *const *entry = program->environment; entry != NULL && *entry != NULL; entry++) {
        const size_t length = strcspn(*entry, "=");
        const char *name = arena_copy(arena, *entry, length);
        const char *ours = getenv(name);
        if ((*entry)[length] == '=' && !belongs_to_driver(*entry) &&
            (ours == NULL || strcmp(ours, *entry + length + 1) != 0))
            words_add(arena, &names, name);
    }
    return names;
}

void invocation_add_preload(const Sweep *sweep, const SweptProgram *program, Arena *arena, Words *variables)
{
    const char *others = environment_value(program->environment, "LD_PRELOAD");
    words_printf(arena, variables, "LD_PRELOAD=%s%s%s", others != NULL ? others : "",
                 others != NULL ? ":" : "", sweep->library);
}

void invocation_add_scratch(Sweep *sweep, const SweptProgram *program, Arena *arena, Words *variables)
{
    const char *given = environment_value(program->environment, "TMPDIR");
    const char *ours = getenv("TMPDIR");
    if (given == NULL || (ours != NULL && strcmp(given, ours) == 0))
        words_printf(arena, variables, "TMPDIR=%s", sweep_path(sweep, JOB_SCRATCH));
}

const char *invocation_command(Sweep *sweep, const SweptProgram *program, Words settings)
{
    Arena *arena = &sweep->arena;
    Invocation needed = {.folder = program->folder, .command = words_of(arena, program->command)};
    Words names = invocation_variables(arena, program);
    words_add(arena, &names, "LD_PRELOAD");
    VECTOR_EACH (name, &names)
        invocation_set(arena, &needed, *name, environment_value(program->environment, *name));
    const RedactedInvocation redacted = invocation_redact(arena, &needed);
    Text line = {0};
    invocation_add_command(&line, &redacted,
                           &(CommandPrefix){.variables = settings, .library = sweep->library});
    const char *kept = arena_string(arena, text_string(&line));
    text_release(&line);
    return kept;
}
