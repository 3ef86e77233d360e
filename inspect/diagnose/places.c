#include "inspect/diagnose/places.h"

#include "inspect/binary/dwarf/source_lines.h"
#include "inspect/lib/child_reader.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { MOST_PLACES = 32 };

typedef struct FoundLine {
    char function[512];
    char file[PATH_MAX];
    char module[PATH_MAX];
    uint64_t line;
} FoundLine;

/* Shared with the child that reads the files. */
typedef struct Lookup {
    char *frames;
    size_t count;
    FoundLine lines[MOST_PLACES];
} Lookup;

typedef struct OpenModule {
    const char *path;
    ElfFile file;
    Binary binary;
    CompileUnits units;
    bool is_of_user;
    Problem problem;
} OpenModule;

typedef Vector(OpenModule *) OpenModules;

bool file_is_of_user(const char *path)
{
    static const char *const folders[] = {"/usr/include/", "/usr/local/include/", "/include/c++/",
                                          "/lib/gcc/",     "/lib/clang/",         "/libsanitizer/",
                                          "/compiler-rt/"};
    for (size_t i = 0; i < COUNT_OF(folders); i++) {
        if (strstr(path, folders[i]) != NULL)
            return false;
    }
    return true;
}

static OpenModule *open_module(Arena *arena, OpenModules *modules, const char *path)
{
    VECTOR_EACH (known, modules) {
        if (strcmp((*known)->path, path) == 0)
            return *known;
    }
    OpenModule *module = *vector_add_in(arena, modules, arena_alloc(arena, 1, sizeof *module));
    module->path = path;
    if (!elf_file_open(&module->file, path, &module->problem) ||
        !binary_check(&module->file, &module->problem))
        return module;
    binary_init(&module->binary, &module->file);
    module->is_of_user = binary_is_of_user(&module->binary);
    if (module->is_of_user)
        units_init(&module->units, &module->binary, &module->problem);
    return module;
}

/* Without a line, only a name can tell the user's function from one of a template or a static library. */
static bool is_named_by_user(const OpenModule *module, uint64_t address)
{
    static const char *const others[] = {"_ZSt", "_ZNSt", "_ZNKSt", "_ZZNSt", "_ZN9__gnu_cxx", "_start"};
    const Symbol *symbol = symbol_list_at(&module->binary.functions, address);
    if (symbol == NULL || module->binary.debug != NULL)
        return false;
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        if (strncmp(symbol->name, others[i], strlen(others[i])) == 0)
            return false;
    }
    return true;
}

static void add_lines(Lookup *lookup, OpenModule *module, uint64_t address)
{
    SourceLine lines[DEEPEST_INLINING];
    const size_t count = source_lines_at(&module->units, address, lines);
    for (const SourceLine *line = lines; line < lines + count && lookup->count < MOST_PLACES; line++) {
        if (line->function == NULL ||
            !(line->file != NULL ? file_is_of_user(line->file) : is_named_by_user(module, address)))
            continue;
        FoundLine *found = &lookup->lines[lookup->count];
        snprintf(found->function, sizeof found->function, "%s", line->function);
        snprintf(found->file, sizeof found->file, "%s", line->file != NULL ? line->file : "");
        snprintf(found->module, sizeof found->module, "%s", module->path);
        found->line = line->line;
        lookup->count++;
    }
}

static int look_up(void *context)
{
    Lookup *lookup = context;
    Arena arena = {0};
    OpenModules modules = {0};
    char *rest = lookup->frames;
    for (char *frame = strsep(&rest, "\t"); frame != NULL; frame = strsep(&rest, "\t")) {
        char *plus = strrchr(frame, '+');
        if (plus == NULL)
            continue;
        *plus = '\0';
        OpenModule *module = open_module(&arena, &modules, frame);
        if (module->is_of_user)
            add_lines(lookup, module, strtoull(plus + 1, NULL, 16));
    }
    VECTOR_EACH (module, &modules) {
        if ((*module)->is_of_user)
            units_deinit(&(*module)->units);
        binary_deinit(&(*module)->binary);
        elf_file_close(&(*module)->file);
    }
    arena_release(&arena);
    return 0;
}

SourcePlace place_of_stack(Arena *arena, const char *frames)
{
    Lookup *lookup = mmap(NULL, sizeof *lookup, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (lookup == MAP_FAILED)
        return (SourcePlace){0};
    lookup->frames = arena_string(arena, frames);
    Problem problem = {0};
    child_reader_run(look_up, lookup, "a stack's files", &problem);
    SourcePlace *places = arena_alloc(arena, lookup->count + 1, sizeof *places);
    for (size_t i = 0; i < lookup->count; i++) {
        const FoundLine *found = &lookup->lines[i];
        places[i] =
            (SourcePlace){arena_string(arena, found->function), arena_string(arena, found->file), found->line,
                          arena_string(arena, found->module), i + 1 < lookup->count ? &places[i + 1] : NULL};
    }
    munmap(lookup, sizeof *lookup);
    return places[0];
}

void place_add_text(Text *text, const SourcePlace *place, unsigned callers)
{
    text_add(text, place->function);
    if (place->file[0] != '\0')
        text_printf(text, " at %s:%" PRIu64, place->file, place->line);
    if (callers == 0 || place->caller == NULL)
        return;
    text_add(text, ", called from ");
    place_add_text(text, place->caller, callers - 1);
}
