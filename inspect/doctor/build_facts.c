#include "inspect/doctor/build_facts.h"

#include "inspect/binary/code/scan.h"
#include "inspect/binary/dwarf/compile_units.h"
#include "inspect/binary/elf/debug_files.h"

#include <string.h>

static const char undefined_behaviour_handler[] = "__ubsan_handle_";

void describe_machine(Text *text, const ElfFile *file)
{
    static const struct {
        unsigned number;
        const char *name;
    } machines[] = {
        {EM_X86_64, "x86-64"}, {EM_AARCH64, "AArch64"}, {EM_386, "i386"},  {EM_ARM, "Arm"},
        {EM_PPC64, "PowerPC"}, {EM_RISCV, "RISC-V"},    {EM_S390, "s390"}, {EM_MIPS, "MIPS"},
    };
    for (size_t i = 0; i < sizeof machines / sizeof machines[0]; i++) {
        if (machines[i].number == file->header.e_machine) {
            text_add(text, machines[i].name);
            return;
        }
    }
    text_printf(text, "ELF machine %u", file->header.e_machine);
}

static void describe_units(Text *text, CompileUnits *units)
{
    unsigned oldest = UINT_MAX;
    unsigned newest = 0;
    bool is_split = false;
    for (size_t i = 0; i < units->all.count; i++) {
        const CompileUnit *unit = &units->all.items[i];
        oldest = unit->version < oldest ? unit->version : oldest;
        newest = unit->version > newest ? unit->version : newest;
        is_split |= unit->is_split;
        OpenCompileUnit open;
        if (unit->is_split && unit_open(&open, units, i))
            unit_close(&open);
    }
    text_add(text, "DWARF");
    if (units->all.count > 0)
        text_printf(text, " %u", oldest);
    if (newest > oldest)
        text_printf(text, " to %u", newest);
    if (is_split)
        text_add(text, units->package != NULL ? ", split into a .dwp file" : ", split into .dwo files");
}

void describe_debug_info(Text *text, Binary *binary, Problem *problem)
{
    if (binary->debug == NULL) {
        text_printf(text, "none, so fixtures are reported by %s; build with -g for files and lines",
                    binary->has_local_symbols ? "name only" : "offset");
        return;
    }
    CompileUnits units;
    units_init(&units, binary, problem);
    describe_units(text, &units);
    units_deinit(&units);
    if (section_is_compressed(debug_section(binary->debug, ".debug_info")))
        text_add(text, ", compressed");
    if (binary->debug != binary->file)
        text_printf(text, ", in the separate file %s", binary->debug->path);
    if (problem_occurred(problem))
        text_add(text, ", not readable");
}

static bool starts_with(const char *string, const char *prefix)
{
    return strncmp(string, prefix, strlen(prefix)) == 0;
}

static bool mentions(const SymbolTable *table, const char *prefix, bool only_imports)
{
    for (size_t i = 0; i < table->count; i++) {
        GElf_Sym entry;
        const char *name = symbol_table_entry(table, i, &entry);
        if (name == NULL || !starts_with(name, prefix))
            continue;
        /* A weak import only asks whether the sanitizer is there. */
        if (entry.st_shndx == SHN_UNDEF ? GELF_ST_BIND(entry.st_info) != STB_WEAK : !only_imports)
            return true;
    }
    return false;
}

/* clang links UBSan's handlers in with every sanitizer, so what counts is whether the program calls one. */
static bool calls_undefined_behaviour_handler(const Binary *binary)
{
    if (!space_can_read(binary->file) || !mentions(&binary->symbols, undefined_behaviour_handler, false))
        return false;
    AddressSpace space;
    space_init(&space, binary);
    Trace trace = {.space = &space};
    bool found = false;
    for (size_t i = 0; i < space.functions.count && !found; i++) {
        const Symbol *function = &space.functions.items[i];
        if (symbol_list_at(&space.functions, function->address) != function ||
            strstr(function->name, "__ubsan") != NULL)
            continue;
        trace_function(&trace, function);
        for (size_t k = 0; k < trace.calls.count && !found; k++) {
            const Symbol *callee = trace_resolve(&space, trace.calls.items[k].target);
            found = callee != NULL && starts_with(callee->name, undefined_behaviour_handler);
        }
    }
    trace_deinit(&trace);
    space_deinit(&space);
    return found;
}

void describe_sanitizers(Text *text, const Binary *binary)
{
    static const struct {
        const char *symbol;
        const char *name;
    } sanitizers[] = {
        {"__asan_init", "AddressSanitizer (ASan)"},
        {"__hwasan_init", "HWAddressSanitizer (HWASan)"},
        {"__tsan_init", "ThreadSanitizer (TSan)"},
        {"__msan_init", "MemorySanitizer (MSan)"},
    };
    const SymbolTable dynamic = symbol_table_open(binary->file, SHT_DYNSYM);
    const char *name = NULL;
    for (size_t i = 0; i < sizeof sanitizers / sizeof sanitizers[0] && name == NULL; i++) {
        if (mentions(&dynamic, sanitizers[i].symbol, false) ||
            mentions(&binary->symbols, sanitizers[i].symbol, false))
            name = sanitizers[i].name;
    }
    if (name == NULL &&
        (mentions(&dynamic, "__lsan_init", false) || mentions(&binary->symbols, "__lsan_init", false)))
        name = "LeakSanitizer (LSan)";
    const bool checks_behaviour =
        mentions(&dynamic, undefined_behaviour_handler, true) || calls_undefined_behaviour_handler(binary);
    text_add(text, name != NULL ? name : checks_behaviour ? "" : "none");
    if (checks_behaviour)
        text_printf(text, "%sUndefinedBehaviorSanitizer (UBSan)", name != NULL ? ", " : "");
}
