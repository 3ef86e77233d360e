#include "inspect/binary/framework.h"

#include "inspect/binary/symbols.h"
#include "preload/support/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { OLDEST_CHECK_MINOR = 10, NEWEST_CHECK_MINOR = 15 };

static const char gstreamer_library[] = "libgstcheck-";

/*
 * Strings that give a stripped framework away. Each has a dot where the framework has a NUL: the library
 * looks for them too, and must not take this program for a test program.
 */
static const char *const telltales[FRAMEWORK_COUNT][2] = {
    [FRAMEWORK_CMOCKA] = {"CMOCKA_MESSAGE_OUTPUT.", "CMOCKA_TEST_ABORT."},
    [FRAMEWORK_CHECK] = {"CK_DEFAULT_TIMEOUT.", "CK_TIMEOUT_MULTIPLIER."},
};

const char *framework_name(Framework framework)
{
    return framework == FRAMEWORK_CMOCKA ? "CMocka" : "Check";
}

static bool is_called(const char *path, const char *prefix)
{
    return strncmp(path_base_name(path), prefix, strlen(prefix)) == 0;
}

bool framework_is_library(Framework framework, const char *name)
{
    if (framework == FRAMEWORK_CMOCKA)
        return is_called(name, "libcmocka.so");
    return is_called(name, "libcheck.so") || is_called(name, gstreamer_library);
}

static bool holds_string(Bytes data, const char *dotted)
{
    const size_t length = strlen(dotted) - 1;
    for (const uint8_t *found = NULL;
         data.size > 0 && (found = memmem(data.start, data.size, dotted, length)) != NULL;) {
        data = bytes_from(data, (size_t)(found - data.start) + length);
        if (data.size > 0 && data.start[0] == '\0')
            return true;
    }
    return false;
}

static bool has_telltales(const ElfFile *file, Framework framework)
{
    const Bytes data = file->section_count > 0
                           ? elf_file_section_bytes(file, elf_file_section(file, ".rodata"))
                           : file->contents;
    return holds_string(data, telltales[framework][0]) && holds_string(data, telltales[framework][1]);
}

/* Only the file's own tables count: the library does not read separate debug files. */
static bool find_symbol(const ElfFile *file, const char *name, GElf_Sym *symbol)
{
    const SymbolTable all = symbol_table_open(file, SHT_SYMTAB);
    const SymbolTable exported = symbol_table_open(file, SHT_DYNSYM);
    return symbol_table_find(&all, name, true, symbol) || symbol_table_find(&exported, name, true, symbol);
}

static bool defines(const ElfFile *file, const char *name)
{
    GElf_Sym symbol;
    return find_symbol(file, name, &symbol);
}

static bool read_integer(const ElfFile *file, const char *name, uint64_t *value)
{
    GElf_Sym symbol;
    if (!find_symbol(file, name, &symbol))
        return false;
    /* A variable that starts as 0 takes no room in the file. */
    Bytes bytes = elf_file_bytes_at(file, symbol.st_value);
    *value = 0;
    bytes_take_number(&bytes, 4, elf_file_is_big_endian(file), value);
    return true;
}

static void require(Finding *finding, const char *name, bool is_present)
{
    if (is_present || finding->is_shared || finding->obstacle != OBSTACLE_NONE)
        return;
    const bool is_stripped = elf_file_section_of_type(&finding->part->file, SHT_SYMTAB) == NULL;
    finding->obstacle = is_stripped ? OBSTACLE_STRIPPED : OBSTACLE_MISSING_SYMBOL;
    finding->symbol = name;
}

static bool examine_check(Finding *finding)
{
    const ElfFile *file = &finding->part->file;
    uint64_t major = 0;
    uint64_t minor = 0;
    uint64_t micro = 0;
    const bool has_version = read_integer(file, "check_minor_version", &minor);
    read_integer(file, "check_major_version", &major);
    read_integer(file, "check_micro_version", &micro);
    /* GStreamer's copy has moved on from the number that it still carries. */
    const bool is_gstreamer = is_called(finding->part->name, gstreamer_library);
    if (is_gstreamer)
        snprintf(finding->version, sizeof finding->version, "(GStreamer's copy)");
    else if (has_version)
        snprintf(finding->version, sizeof finding->version, "%" PRIu64 ".%" PRIu64 ".%" PRIu64, major, minor,
                 micro);
    if (has_version && !is_gstreamer &&
        (major != 0 || minor < OLDEST_CHECK_MINOR || minor > NEWEST_CHECK_MINOR))
        finding->obstacle = OBSTACLE_VERSION;

    finding->symbol = has_version && minor == OLDEST_CHECK_MINOR ? "srunner_run" : "srunner_run_tagged";
    const bool has_runner = defines(file, finding->symbol);
    require(finding, finding->symbol, has_runner);
    return has_runner || defines(file, "srunner_run_all");
}

/* CMocka has no version inside, but the file name of its shared library changes with most releases. */
static const char *cmocka_release(const ElfFile *file)
{
    static const char *const releases[][2] = {
        {"0.4.0", "1.1.0"}, {"0.4.1", "1.1.1"}, {"0.5.0", "1.1.2"},          {"0.5.1", "1.1.3"},
        {"0.6.0", "1.1.4"}, {"0.7.0", "1.1.5"}, {"0.8.0", "1.1.6 or 1.1.7"}, {"0.8.1", "1.1.8"},
        {"1.0.0", "2.0.0"}, {"1.0.1", "2.0.1"}, {"1.0.2", "2.0.2"},
    };
    static const char prefix[] = "libcmocka.so.";
    char real[PATH_MAX];
    if (elf_file_is_open(file) && realpath(file->path, real) != NULL && is_called(real, prefix)) {
        for (size_t i = 0; i < sizeof releases / sizeof releases[0]; i++) {
            if (strcmp(path_base_name(real) + strlen(prefix), releases[i][0]) == 0)
                return releases[i][1];
        }
    }
    return defines(file, "cmocka_print_error") ? "2.x" : defines(file, "cm_print_error") ? "1.x" : "";
}

static bool examine_cmocka(Finding *finding)
{
    static const char *const runners[] = {"_cmocka_run_group_tests", "_run_group_tests", "_run_tests"};
    const ElfFile *file = &finding->part->file;
    const bool has_printer = defines(file, "cm_print_error") || defines(file, "cmocka_print_error");
    snprintf(finding->version, sizeof finding->version, "%s", cmocka_release(file));

    size_t runner = 0;
    const size_t runner_count = sizeof runners / sizeof runners[0];
    while (runner < runner_count && !defines(file, runners[runner]))
        runner++;
    finding->symbol = runners[runner % runner_count];
    require(finding, runners[0], runner < runner_count);
    require(finding, "cm_print_error or cmocka_print_error", has_printer);
    /* The legacy names are too plain to prove anything on their own. */
    return runner == 0 || (runner < runner_count && has_printer);
}

bool framework_find(Framework framework, const Part *part, Finding *finding)
{
    const ElfFile *file = &part->file;
    *finding = (Finding){.framework = framework, .part = part};
    finding->is_shared = part->requester != NULL && framework_is_library(framework, part->name);
    const bool has_symbols = framework == FRAMEWORK_CMOCKA ? examine_cmocka(finding) : examine_check(finding);
    /* Other projects have a libcheck.so too. */
    if (finding->is_shared)
        return has_symbols || file->section_count == 0;

    const bool can_be_patched = file->header.e_machine == EM_X86_64 || file->header.e_machine == EM_AARCH64;
    if (finding->obstacle != OBSTACLE_VERSION && (!can_be_patched || elf_file_pointer_size(file) != 8))
        finding->obstacle = OBSTACLE_MACHINE;
    return has_symbols || has_telltales(file, framework);
}
