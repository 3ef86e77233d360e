#include "inspect/executable/framework_use.h"

#include "inspect/elf/linkage.h"
#include "preload/support/plain.h"
#include "preload/support/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { OLDEST_CHECK_MINOR = 10, FIRST_CHECK_WITH_TAGS = 11, NEWEST_CHECK_MINOR = 15 };

static const char gstreamer_library[] = "libgstcheck-";

/*
 * Strings that give a built-in framework away. Each has a dot where the framework has a NUL: the library
 * looks for them too, and must not take this program for a test program.
 */
static const char *const signatures[FRAMEWORK_COUNT][2] = {
    [FRAMEWORK_CMOCKA] = {"CMOCKA_MESSAGE_OUTPUT.", "CMOCKA_TEST_ABORT."},
    [FRAMEWORK_CHECK] = {"CK_DEFAULT_TIMEOUT.", "CK_TIMEOUT_MULTIPLIER."},
};

const char *framework_name(Framework framework)
{
    return framework == FRAMEWORK_CMOCKA ? "CMocka" : "Check";
}

static bool is_called(const char *path, const char *prefix)
{
    return plain_after(path_base_name(path), prefix) != NULL;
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

static bool has_signatures(const ElfFile *file, Framework framework)
{
    const Bytes data = file->section_count > 0
                           ? elf_file_section_bytes(file, elf_file_section(file, ".rodata"))
                           : file->contents;
    return holds_string(data, signatures[framework][0]) && holds_string(data, signatures[framework][1]);
}

static bool defines(const ElfFile *file, const char *name)
{
    return linkage_of(file, name) != LINKAGE_ABSENT;
}

static bool read_integer(const ElfFile *file, const char *name, uint64_t *value)
{
    const SymbolTable all = symbol_table_open(file, SHT_SYMTAB);
    const SymbolTable exported = symbol_table_open(file, SHT_DYNSYM);
    GElf_Sym symbol;
    if (!symbol_table_find(&exported, name, true, &symbol) && !symbol_table_find(&all, name, true, &symbol))
        return false;
    /* A variable that starts as 0 takes no room in the file. */
    Bytes bytes = elf_file_bytes_at(file, symbol.st_value);
    *value = 0;
    bytes_take_number(&bytes, 4, elf_file_is_big_endian(file), value);
    return true;
}

/* Keeps the first obstacle. */
static void obstruct(FrameworkUse *use, Obstacle obstacle, const char *symbol)
{
    if (use->obstacle != OBSTACLE_NONE)
        return;
    use->obstacle = obstacle;
    use->symbol = symbol;
}

static void require(FrameworkUse *use, const char *name)
{
    const Linkage linkage = linkage_of(&use->part->file, name);
    if (linkage == LINKAGE_ABSENT || linkage == LINKAGE_ALTERED)
        obstruct(use, linkage == LINKAGE_ABSENT ? OBSTACLE_MISSING_SYMBOL : OBSTACLE_ALTERED, name);
}

static void examine_check(FrameworkUse *use)
{
    const ElfFile *file = &use->part->file;
    uint64_t major = 0;
    uint64_t minor = 0;
    uint64_t micro = 0;
    bool has_tags = defines(file, "srunner_run_tagged") || defines(file, "tag_string_to_list");
    /* GStreamer's copy has moved on from the number that it still carries. */
    if (is_called(use->part->name, gstreamer_library)) {
        snprintf(use->version, sizeof use->version, "(GStreamer's copy)");
    } else if (read_integer(file, "check_minor_version", &minor)) {
        read_integer(file, "check_major_version", &major);
        read_integer(file, "check_micro_version", &micro);
        snprintf(use->version, sizeof use->version, "%" PRIu64 ".%" PRIu64 ".%" PRIu64, major, minor, micro);
        if (major != 0 || minor < OLDEST_CHECK_MINOR || minor > NEWEST_CHECK_MINOR)
            obstruct(use, OBSTACLE_VERSION, NULL);
        has_tags = minor >= FIRST_CHECK_WITH_TAGS;
    }
    use->runner = has_tags ? "srunner_run_tagged" : "srunner_run";
    require(use, use->runner);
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

static void examine_cmocka(FrameworkUse *use)
{
    static const char *const hooked[] = {"_cmocka_run_group_tests", "_run_tests",
                                         "_run_group_tests",        "_run_test",
                                         "cm_print_error",          "cmocka_print_error"};
    const ElfFile *file = &use->part->file;
    snprintf(use->version, sizeof use->version, "%s", cmocka_release(file));

    /* The linker may have kept only the legacy runners, which work through _run_test. */
    use->runner = "_cmocka_run_group_tests";
    if (!defines(file, use->runner) && defines(file, "_run_test"))
        use->runner = defines(file, "_run_group_tests") ? "_run_group_tests" : "_run_tests";
    require(use, use->runner);
    if (!defines(file, "cm_print_error") && !defines(file, "cmocka_print_error"))
        obstruct(use, use->is_shared ? OBSTACLE_VERSION : OBSTACLE_MISSING_SYMBOL,
                 "cm_print_error or cmocka_print_error");
    for (size_t i = 0; i < sizeof hooked / sizeof hooked[0]; i++) {
        if (linkage_of(file, hooked[i]) == LINKAGE_ALTERED)
            obstruct(use, OBSTACLE_ALTERED, hooked[i]);
    }
}

bool framework_use_find(Framework framework, const LoadedFile *part, FrameworkUse *use)
{
    const ElfFile *file = &part->file;
    *use = (FrameworkUse){.framework = framework, .part = part};
    use->is_shared = part->requester != NULL && framework_is_library(framework, part->name);
    /* Programs enter GStreamer's copy through GStreamer's own functions. */
    use->needs_patch = !use->is_shared || is_called(part->name, gstreamer_library);
    use->runner = framework == FRAMEWORK_CMOCKA ? "_cmocka_run_group_tests" : "srunner_run_all";
    use->is_exported = linkage_is_exported(file, use->runner);
    /* A library that cannot be looked into is taken at its name. */
    if (use->is_shared && file->section_count == 0) {
        use->is_exported = true;
        return true;
    }
    if (!use->is_exported && !has_signatures(file, framework))
        return false;

    const bool can_be_patched = file->header.e_machine == EM_X86_64 || file->header.e_machine == EM_AARCH64;
    if (use->needs_patch && (!can_be_patched || elf_file_pointer_size(file) != 8))
        obstruct(use, OBSTACLE_MACHINE, NULL);
    if (!use->is_exported && elf_file_section_of_type(file, SHT_SYMTAB) == NULL)
        obstruct(use, OBSTACLE_STRIPPED, NULL);
    (framework == FRAMEWORK_CMOCKA ? examine_cmocka : examine_check)(use);
    return true;
}
