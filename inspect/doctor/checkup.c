#include "inspect/doctor/checkup.h"

#include "preload/base/plain.h"
#include "preload/base/text.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

__attribute__((format(printf, 2, 3))) static const char *words(Checkup *checkup, const char *format, ...)
{
    Text text = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&text, format, arguments);
    va_end(arguments);
    const char *result = arena_string(&checkup->arena, text_string(&text));
    text_release(&text);
    return result;
}

static const char *shell_word(Checkup *checkup, const char *word)
{
    Text text = {0};
    text_add_shell_word(&text, word);
    const char *result = arena_string(&checkup->arena, text_string(&text));
    text_release(&text);
    return result;
}

bool is_shared_object(const LoadedFile *part)
{
    return part->file.header.e_type == ET_DYN && !part->dynamic.is_executable &&
           elf_file_segment(&part->file, PT_INTERP) == NULL;
}

bool is_fully_static(const LoadedFile *part)
{
    return !is_shared_object(part) && elf_file_segment(&part->file, PT_INTERP) == NULL;
}

/* _ZN7testing8TestInfo3RunEv is testing::TestInfo::Run. */
static const char *readable(Checkup *checkup, const char *symbol)
{
    const char *cursor = symbol != NULL ? plain_after(symbol, "_ZN") : NULL;
    const char *name = NULL;
    for (cursor = cursor != NULL ? cursor + (*cursor == 'K') : ""; isdigit((unsigned char)*cursor);) {
        char *scope = NULL;
        const size_t length = strtoul(cursor, &scope, 10);
        cursor = scope + strnlen(scope, length);
        name = words(checkup, "%s%s%.*s", name != NULL ? name : "", name != NULL ? "::" : "",
                     (int)(cursor - scope), scope);
    }
    return name != NULL ? name : symbol;
}

static void find_frameworks(Checkup *checkup, const Executable *program)
{
    for (const LoadedFile *part = program->first; part != NULL; part = part->next) {
        for (size_t i = 0; i < frameworks_count(); i++) {
            FrameworkUse use;
            if (!framework_use_find(frameworks_at(i), part, program, &use))
                continue;
            use.runner = readable(checkup, use.runner);
            use.symbol = readable(checkup, use.symbol);
            vector_add_in(&checkup->arena, &checkup->uses, use);
        }
    }
}

static bool refuse(Checkup *checkup, const char *obstacle, const char *fix)
{
    checkup->obstacle = obstacle;
    checkup->fix = fix;
    return true;
}

static bool refuse_use(Checkup *checkup, const FrameworkUse *use)
{
    const char *name = use->framework->name;
    const char *path = use->part->file.path;
    switch (use->obstacle) {
    case OBSTACLE_NONE:
        break;
    case OBSTACLE_VERSION:
        return refuse(checkup, words(checkup, "this release of %s is not one that librepeat knows", name),
                      words(checkup, "link with %s %s", name, use->framework->versions));
    case OBSTACLE_MACHINE:
        return refuse(checkup,
                      words(checkup, "%s is built into %s, and only x86-64 and AArch64 code can be patched",
                            name, path),
                      words(checkup, "link %s as a shared library", name));
    case OBSTACLE_STRIPPED:
        return refuse(checkup, words(checkup, "%s is built into %s, which is stripped", name, path),
                      "do not strip it: drop -s from its link command, or test before the strip step");
    case OBSTACLE_ALTERED:
        return refuse(checkup,
                      words(checkup, "%s is built into %s, where the compiler has rewritten %s", name, path,
                            use->symbol),
                      words(checkup, "compile %s on its own, without -flto", name));
    case OBSTACLE_CONFIGURATION:
        return refuse(checkup,
                      words(checkup,
                            "%s is built into %s in a configuration that the library does not recognise",
                            name, path),
                      words(checkup, "build %s in its default configuration", name));
    case OBSTACLE_MISSING_SYMBOL:
        return refuse(
            checkup,
            words(checkup, "%s is built into %s, whose symbol table lacks %s", name, path, use->symbol),
            words(checkup, "compile %s without -flto, and keep all symbols when linking", name));
    }
    return false;
}

/* The loader sends all calls to the first exported copy. One that is not exported stays in use beside it. */
static bool refuse_second_copy(Checkup *checkup, const FrameworkUse *first, const FrameworkUse *second)
{
    if (first->framework != second->framework || (first->is_exported && second->is_exported))
        return false;
    const char *name = first->framework->name;
    return refuse(
        checkup,
        words(checkup, "%s and %s each hold a copy of %s", first->part->name, second->part->name, name),
        words(checkup, "link %s only once", name));
}

static bool refuse_frameworks(Checkup *checkup)
{
    for (size_t i = 0; i < checkup->uses.count; i++) {
        if (refuse_use(checkup, &checkup->uses.items[i]))
            return true;
        for (size_t earlier = 0; earlier < i; earlier++) {
            if (refuse_second_copy(checkup, &checkup->uses.items[earlier], &checkup->uses.items[i]))
                return true;
        }
    }
    return false;
}

static bool refuse_privileges(Checkup *checkup, const ElfFile *file)
{
    const struct stat *status = &file->status;
    const bool sets_user = (status->st_mode & S_ISUID) != 0 && status->st_uid != getuid();
    const bool sets_id = sets_user || ((status->st_mode & S_ISGID) != 0 && status->st_gid != getgid());
    if (!sets_id && getxattr(file->path, "security.capability", NULL, 0) <= 0)
        return false;
    const char *cause = sets_user ? "is set-uid" : sets_id ? "is set-gid" : "has file capabilities";
    return refuse(
        checkup, words(checkup, "it %s, so the loader ignores LD_PRELOAD", cause),
        words(checkup, "%s %s", sets_id ? "chmod ug-s" : "setcap -r", shell_word(checkup, file->path)));
}

void checkup_init(Checkup *checkup, const Executable *program, const char *path)
{
    *checkup = (Checkup){0};
    find_frameworks(checkup, program);
    /* A shell would look a bare name up in PATH. */
    const char *repeat_whole =
        words(checkup, "repeat the whole program (REPEAT_SCOPE=process): repeat-run --scope process %s%s%s",
              is_fully_static(program->first) ? "--rollback memory " : "",
              path_base_name(path) == path ? "./" : "", shell_word(checkup, path));
    if (is_fully_static(program->first)) {
        refuse(checkup, "a fully static program loads no library", repeat_whole);
        checkup->other_fix = "link it without -static";
    } else if (refuse_privileges(checkup, &program->first->file)) {
        return;
    } else if (checkup->uses.count == 0) {
        refuse(checkup, "it uses no test framework that librepeat knows", repeat_whole);
    } else if (refuse_frameworks(checkup)) {
        checkup->other_fix = repeat_whole;
    }
}

void checkup_deinit(Checkup *checkup)
{
    arena_release(&checkup->arena);
}
