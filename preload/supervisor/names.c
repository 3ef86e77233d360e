#include "preload/supervisor/names.h"

#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/support/plain.h"
#include "preload/support/process.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef REPEAT_BINDIR_FROM_LIBDIR
#define REPEAT_BINDIR_FROM_LIBDIR "../bin"
#endif

typedef struct Function {
    const char *module;
    uint64_t offset;
    Place place; /* no name until it has been looked up */
    struct Function *next_unknown;
} Function;

static KeyTable functions;
static Function *unknown;

void names_declare(Key code, const char *module, uint64_t offset)
{
    Function *function = key_table_get(&functions, code, &session.arena, sizeof *function);
    if (function->module != NULL)
        return;
    const bool is_like_last = unknown != NULL && strcmp(unknown->module, module) == 0;
    function->module = is_like_last ? unknown->module : arena_string(&session.arena, module);
    function->offset = offset;
    function->next_unknown = unknown;
    unknown = function;
}

static const char *find_inspector(void)
{
    static const char *const folders[] = {".", REPEAT_BINDIR_FROM_LIBDIR, "../bin", "../../bin"};
    static Text path;
    static bool has_looked;
    for (size_t i = 0; !has_looked && session.library != NULL && i < sizeof folders / sizeof folders[0];
         i++) {
        text_add_bytes(&path, session.library, (size_t)(path_base_name(session.library) - session.library));
        text_printf(&path, "%s/repeat-inspect", folders[i]);
        if (access(text_string(&path), X_OK) == 0)
            break;
        text_truncate(&path, 0);
    }
    if (!has_looked && path.length == 0)
        console_warning("repeat-inspect is not beside the library, so functions go by module and offset");
    has_looked = true;
    return path.length > 0 ? text_string(&path) : NULL;
}

static _Noreturn void become_inspector(const char *inspector, const char *module, int question, int answer)
{
    dup2(question, STDIN_FILENO);
    dup2(answer, STDOUT_FILENO);
    close(STDERR_FILENO);
    char *environment[] = {NULL, NULL, NULL};
    size_t kept = 0;
    for (char **entry = environ; entry != NULL && *entry != NULL; entry++) {
        if (kept < 2 && (plain_after(*entry, "LD_LIBRARY_PATH=") != NULL ||
                         plain_after(*entry, "LIBREPEAT_DEBUG_PATH=") != NULL))
            environment[kept++] = *entry;
    }
    execle(inspector, inspector, "locate", module, (char *)NULL, environment);
    _exit(1);
}

/* Turns `lines` from addresses into answers, or into nothing. */
static void ask_inspector(const char *module, Text *lines)
{
    const char *inspector = find_inspector();
    const int question = descriptor_move_aside(memfd_create("librepeat", MFD_CLOEXEC));
    const int answer = descriptor_move_aside(memfd_create("librepeat", MFD_CLOEXEC));
    const bool can_ask = inspector != NULL && answer >= 0 && write_all(question, lines->bytes, lines->length);
    text_truncate(lines, 0);
    if (can_ask && lseek(question, 0, SEEK_SET) == 0) {
        SignalBlock block;
        signal_block_begin(&block);
        const pid_t child = process_copy(0);
        if (child == 0)
            become_inspector(inspector, module, question, answer);
        if (child > 0 && process_wait(child, 0) == 0)
            text_add_file_part(lines, answer, 0, SIZE_MAX);
        signal_block_end(&block);
    }
    close(question);
    close(answer);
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
    ask_inspector(module, &lines);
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
    const Function *function = key_table_find(&functions, code);
    if (function == NULL)
        return &nowhere;
    if (function->place.name == NULL)
        look_up_module(function->module);
    return &function->place;
}
