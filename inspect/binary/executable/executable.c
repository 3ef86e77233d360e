#include "inspect/binary/executable/executable.h"

#include "inspect/binary/elf/binary.h"
#include "inspect/binary/executable/library_search.h"

#include <string.h>

enum { MOST_LIBRARIES = 4096 };

bool executable_adopt(Executable *program, ElfFile file, Problem *problem)
{
    LoadedFile *part = program->first = arena_alloc(&program->arena, 1, sizeof *part);
    *part = (LoadedFile){.name = file.path, .file = file};
    if (!binary_check(&part->file, problem))
        return false;
    if (file.segment_count == 0)
        return PROBLEM(problem, file.path, "corrupt: it has no segments");
    if (elf_file_section_of_type(&file, SHT_NOBITS) != NULL && elf_file_section(&file, ".text") == NULL &&
        elf_file_section(&file, ".debug_info") != NULL)
        return PROBLEM(problem, file.path, "it holds only debug info; give the program that it belongs to");
    part->dynamic = dynamic_read(&part->file, &program->arena);
    return true;
}

static bool is_loaded(const Executable *program, const char *name, const ElfFile *file)
{
    for (const LoadedFile *part = program->first; part != NULL; part = part->next) {
        const struct stat *status = &part->file.status;
        if (file == NULL ? part != program->first && strcmp(part->name, name) == 0
                         : status->st_ino == file->status.st_ino && status->st_dev == file->status.st_dev)
            return true;
    }
    return false;
}

static bool load_libraries(Executable *program, Problem *problem)
{
    LoadedFile *last = program->first;
    size_t count = 0;
    for (const LoadedFile *part = program->first; part != NULL; part = part->next) {
        for (size_t i = 0; i < part->dynamic.needed.count; i++) {
            const char *name = part->dynamic.needed.items[i];
            if (is_loaded(program, name, NULL))
                continue;
            if (++count > MOST_LIBRARIES)
                return PROBLEM(problem, program->first->name, "it needs more than the limit of %d libraries",
                               MOST_LIBRARIES);
            ElfFile file = {0};
            if (library_open(&file, part, name, program->wrapper.library_path) &&
                is_loaded(program, name, &file)) {
                elf_file_close(&file);
                continue;
            }
            last = last->next = arena_alloc(&program->arena, 1, sizeof *last);
            *last = (LoadedFile){.requester = part, .name = name, .file = file};
            last->dynamic = dynamic_read(&last->file, &program->arena);
        }
    }
    return true;
}

bool executable_open(Executable *program, const char *path, Problem *problem)
{
    *program = (Executable){0};
    program->wrapper = libtool_read_wrapper(path, &program->arena);
    ElfFile file;
    return elf_file_open(&file, program->wrapper.program != NULL ? program->wrapper.program : path,
                         problem) &&
           executable_adopt(program, file, problem) && load_libraries(program, problem);
}

void executable_close(Executable *program)
{
    for (LoadedFile *part = program->first; part != NULL; part = part->next)
        elf_file_close(&part->file);
    arena_release(&program->arena);
}
