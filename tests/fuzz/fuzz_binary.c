/* The input is an ELF file, which is read as list, doctor and locate read it. */
#include "inspect/binary/code/pause_sites.h"
#include "inspect/binary/dwarf/file.h"
#include "inspect/binary/dwarf/source_lines.h"
#include "inspect/doctor/build_facts.h"
#include "inspect/list/listing.h"

#include <dlfcn.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

enum { PATCH_SIZE = 16, ONE_RESIZE_IN = 16 };

static void find_sites(const Binary *binary)
{
    if (!space_can_read(binary->file))
        return;
    AddressSpace space;
    space_init(&space, binary);
    Sites sites = {0};
    pause_sites_find(&space, binary, CODE_OF_PROGRAM, &sites);
    /* The library looks them up by bisection. */
    for (size_t i = 1; i < sites.count; i++) {
        if (sites.items[i].offset <= sites.items[i - 1].offset)
            abort();
    }
    vector_release(&sites);
    space_deinit(&space);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed);
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max_size);
const char *__lsan_default_suppressions(void);

static const char path[] = "/nonexistent/tests";

/* libdwarf does not free what it has half read when it meets an error. */
const char *__lsan_default_suppressions(void)
{
    return "leak:libdwarf.so\n";
}

#ifndef DW_LIBDWARF_VERSION_MAJOR
static sigjmp_buf before_fault;

static void leave_libdwarf(int number)
{
    siglongjmp(before_fault, number);
}

/*
 * The dated releases of libdwarf read past the folders of a corrupt line table, and may then crash. The
 * commands survive that by reading in a child process. Here it becomes an error, so that fuzzing can go on.
 */
int dwarf_srcfiles(Dwarf_Die die, char ***names, Dwarf_Signed *count, Dwarf_Error *error)
{
    __typeof__(&dwarf_srcfiles) const original = dlsym(RTLD_NEXT, "dwarf_srcfiles");
    struct sigaction usual;
    sigaction(SIGSEGV, NULL, &usual);
    volatile int result = DW_DLV_ERROR;
    if (sigsetjmp(before_fault, 1) == 0) {
        sigaction(SIGSEGV, &(struct sigaction){.sa_handler = leave_libdwarf}, NULL);
        result = original(die, names, count, error);
    }
    sigaction(SIGSEGV, &usual, NULL);
    return result;
}
#endif

/* Inserting or erasing a byte shifts every offset in the file, and the reader stops at the headers. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    if (size < PATCH_SIZE || seed % ONE_RESIZE_IN == 0)
        return LLVMFuzzerMutate(data, size, max_size);
    LLVMFuzzerMutate(data + seed / ONE_RESIZE_IN % (size - PATCH_SIZE + 1), PATCH_SIZE, PATCH_SIZE);
    return size;
}

static void require_a_reason(bool succeeded, const Problem *problem)
{
    if (succeeded == problem_occurred(problem) ||
        (!succeeded && strncmp(problem->text, path, strlen(path)) != 0))
        abort();
}

static void list(const Executable *program)
{
    Listing listing;
    Problem problem = {0};
    require_a_reason(listing_init(&listing, program, &problem), &problem);
    for (size_t i = 0; i < listing.all.count; i++) {
        const Item *item = &listing.all.items[i];
        const bool is_named_by_macro = item->name == item->label || strcmp(item->framework, "gtest") == 0;
        if (item->kind == ITEM_NEITHER ||
            (!is_named_by_macro && strncmp(item->function, item->name, strlen(item->name)) != 0))
            abort();
    }
    listing_deinit(&listing);
}

static void describe(Binary *binary)
{
    Text facts = {0};
    Problem problem = {0};
    describe_machine(&facts, binary->file);
    describe_debug_info(&facts, binary, &problem);
    describe_sanitizers(&facts, binary);
    text_release(&facts);
}

static void locate(Binary *binary)
{
    const SymbolList *functions = &binary->functions;
    Definition *definitions = arena_alloc(&binary->arena, functions->count, sizeof *definitions);
    for (size_t i = 0; i < functions->count; i++)
        definitions[i].address = functions->items[i].address;
    Problem problem = {0};
    definitions_find(binary, definitions, functions->count, DETAIL_PLACE, &problem);
    /* However corrupt the DWARF, the symbol table names these. */
    for (size_t i = 0; i < functions->count; i++) {
        if (definitions[i].name == NULL)
            abort();
    }
}

static void find_lines(Binary *binary)
{
    enum { MOST_ADDRESSES = 8 };
    Problem problem = {0};
    CompileUnits units;
    units_init(&units, binary, &problem);
    for (size_t i = 0; i < units.ranges.count && i < MOST_ADDRESSES; i++) {
        SourceLine lines[DEEPEST_INLINING];
        const size_t count =
            source_lines_at(&units, units.ranges.items[i].start / 2 + units.ranges.items[i].end / 2, lines);
        if (count == 0 || count > DEEPEST_INLINING)
            abort();
    }
    units_deinit(&units);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    void *contents = malloc(size + (size == 0));
    if (contents == NULL)
        abort();
    memcpy(contents, data, size);
    ElfFile file;
    Executable program = {0};
    Problem problem = {0};
    const bool opened = elf_file_open_memory(&file, path, contents, size, &problem) &&
                        executable_adopt(&program, file, &problem);
    require_a_reason(opened, &problem);
    if (opened) {
        Binary binary;
        binary_init(&binary, &program.first->file);
        list(&program);
        describe(&binary);
        locate(&binary);
        find_lines(&binary);
        find_sites(&binary);
        binary_deinit(&binary);
    }
    executable_close(&program);
    free(contents);
    return 0;
}
