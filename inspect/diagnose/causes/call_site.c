#include "inspect/diagnose/causes/call_site.h"

#include "inspect/binary/dwarf/source_lines.h"
#include "inspect/lib/child_reader.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

/* Shared with the child that reads the file. */
typedef struct Lookup {
    const char *module;
    uint64_t address;
    char function[512];
    char file[PATH_MAX];
    uint64_t line;
} Lookup;

static int look_up(void *context)
{
    Lookup *lookup = context;
    Problem problem = {0};
    ElfFile file;
    if (elf_file_open(&file, lookup->module, &problem) && binary_check(&file, &problem)) {
        Binary binary;
        binary_init(&binary, &file);
        CompileUnits units;
        units_init(&units, &binary, &problem);
        SourceLine lines[DEEPEST_INLINING];
        const size_t count = source_lines_at(&units, lookup->address, lines);
        /* A wrapper from a system header, such as std::mutex::lock(), says less than the line that calls it.
         */
        const SourceLine *line = lines;
        while (line + 1 < lines + count && line->file != NULL && strstr(line->file, "/usr/include/") != NULL)
            line++;
        snprintf(lookup->function, sizeof lookup->function, "%s",
                 line->function != NULL ? line->function : "");
        snprintf(lookup->file, sizeof lookup->file, "%s", line->file != NULL ? line->file : "");
        lookup->line = line->line;
        units_deinit(&units);
        binary_deinit(&binary);
    }
    elf_file_close(&file);
    return 0;
}

SourcePlace call_site_locate(Arena *arena, const char *module, uint64_t address)
{
    SourcePlace place = {arena_printf(arena, "%s+0x%" PRIx64, path_base_name(module), address), "", 0};
    Lookup *lookup = mmap(NULL, sizeof *lookup, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (lookup == MAP_FAILED)
        return place;
    lookup->module = module;
    lookup->address = address;
    Problem problem = {0};
    child_reader_run(look_up, lookup, module, &problem);
    if (lookup->function[0] != '\0')
        place = (SourcePlace){arena_string(arena, lookup->function), arena_string(arena, lookup->file),
                              lookup->line};
    munmap(lookup, sizeof *lookup);
    return place;
}
