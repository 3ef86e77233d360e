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
    Words kept = {.items = arena_grow(arena, NULL, 0, sizeof(char *))};
    for (; *environment != NULL; environment++) {
        const char *preloads = plain_after(*environment, "LD_PRELOAD=");
        Text others = {0};
        add_other_preloads(&others, preloads);
        if (others.length > 0)
            words_add(arena, &kept, "LD_PRELOAD=%.*s", (int)others.length - 1, others.bytes);
        else if (preloads == NULL && plain_after(*environment, SETTING_PREFIX) == NULL &&
                 plain_after(*environment, "LIB" SETTING_PREFIX) == NULL)
            words_add(arena, &kept, "%s", *environment);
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
    words_add(arena, &paths, "%s/%s", *invoked == '/' ? "" : field[FIELD_FOLDER], invoked);
    char path[PATH_MAX];
    if (argument_count > note.count - FIELD_ARGUMENTS || realpath(paths.items[0], path) == NULL)
        return NULL;
    Words command = {0};
    words_add(arena, &command, "%s%s", strchr(invoked, '/') == NULL ? "./" : "", invoked);
    for (size_t i = 1; i < argument_count; i++)
        words_add(arena, &command, "%s", field[FIELD_ARGUMENTS + i]);
    SweptProgram *program = arena_alloc(arena, 1, sizeof *program);
    *program = (SweptProgram){.name = field[FIELD_NAME],
                              .path = arena_string(arena, path),
                              .folder = field[FIELD_FOLDER],
                              .command = command.items,
                              .environment = environment_without_ours(
                                  arena, (char *const *)field + FIELD_ARGUMENTS + argument_count)};
    return program;
}

static bool belongs_to_driver(const char *entry)
{
    static const char starts[][16] = {
        "MAKE",  "MFLAGS=",    "PWD=",     "OLDPWD=", "SHLVL=",      "_=",         "CTEST_",
        "DART_", "DASHBOARD_", "HARNESS_", "TAP_",    "LD_PRELOAD=", "TEST_LOGS=", "LC_CTYPE="};
    for (size_t i = 0; i < sizeof starts / sizeof *starts; i++) {
        if (plain_after(entry, starts[i]) != NULL)
            return true;
    }
    return false;
}

Words invocation_variables(Arena *arena, const SweptProgram *program)
{
    Words names = {0};
    for (char *const *entry = program->environment; *entry != NULL; entry++) {
        const size_t length = strcspn(*entry, "=");
        const char *name = arena_copy(arena, *entry, length);
        const char *ours = getenv(name);
        if ((*entry)[length] == '=' && !belongs_to_driver(*entry) &&
            (ours == NULL || strcmp(ours, *entry + length + 1) != 0))
            words_add(arena, &names, "%s", name);
    }
    return names;
}

void invocation_add_preload(const Sweep *sweep, const SweptProgram *program, Arena *arena, Words *variables)
{
    const char *others = environment_value(program->environment, "LD_PRELOAD");
    words_add(arena, variables, "LD_PRELOAD=%s%s%s", others != NULL ? others : "", others != NULL ? ":" : "",
              sweep->library);
}

void invocation_add_scratch(Sweep *sweep, const SweptProgram *program, Arena *arena, Words *variables)
{
    const char *given = environment_value(program->environment, "TMPDIR");
    const char *ours = getenv("TMPDIR");
    if (given == NULL || (ours != NULL && strcmp(given, ours) == 0))
        words_add(arena, variables, "TMPDIR=%s", sweep_path(sweep, JOB_SCRATCH));
}

static void add_assignment(Text *line, const char *name, size_t length, const char *value)
{
    text_printf(line, " %.*s=", (int)length, name);
    text_add_shell_word(line, value);
}

const char *invocation_command(Sweep *sweep, const SweptProgram *program, char *const *variables)
{
    Text line = {0};
    text_add(&line, "cd ");
    text_add_shell_word(&line, program->folder);
    text_add(&line, " &&");
    const Words names = invocation_variables(&sweep->arena, program);
    for (size_t i = 0; i < names.count; i++)
        add_assignment(&line, names.items[i], strlen(names.items[i]),
                       environment_value(program->environment, names.items[i]));
    for (; *variables != NULL; variables++)
        add_assignment(&line, *variables, strcspn(*variables, "="), strchr(*variables, '=') + 1);
    for (char *const *word = program->command; *word != NULL; word++) {
        text_add(&line, " ");
        text_add_shell_word(&line, *word);
    }
    const char *kept = arena_string(&sweep->arena, text_string(&line));
    text_release(&line);
    return kept;
}
