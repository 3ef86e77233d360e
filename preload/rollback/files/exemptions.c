#include "preload/rollback/files/exemptions.h"

#include "preload/base/key.h"
#include "preload/base/plain.h"
#include "preload/linux/handles.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

static Arena arena;
static KeyTable reports;
static KeyTable outputs;
/* Each with a dot and its terminator; a sanitizer adds the process ID. */
static Text log_prefixes;

static Key file_key(FileIdentity file, const char *name)
{
    return key_mix(key_mix(key_of(name), file.device), file.inode);
}

static void add_sanitizer_log(const char *options)
{
    static const char label[] = "log_path=";
    const char *value = options != NULL ? strstr(options, label) : NULL;
    if (value == NULL)
        return;
    value += strlen(label);
    value += strspn(value, "'\"");
    const char *name = path_base_name(arena_copy(&arena, value, strcspn(value, ":, '\"")));
    text_add(&log_prefixes, name);
    text_add_bytes(&log_prefixes, ".", sizeof ".");
}

void exemptions_init(void)
{
    static const char *const variables[] = {"ASAN_OPTIONS", "LSAN_OPTIONS", "MSAN_OPTIONS", "TSAN_OPTIONS",
                                            "UBSAN_OPTIONS"};
    for (size_t i = 0; i < sizeof variables / sizeof *variables; i++)
        add_sanitizer_log(getenv(variables[i]));
    Handles handles = {0};
    handles_list(&handles, 0);
    for (const Handle *handle = handles.items; handle < handles.items + handles.count; handle++) {
        if ((handle->flags & O_ACCMODE) == O_WRONLY || handle_is_stream(&handles, handle))
            key_table_get(&outputs, file_key(status_identity(&handle->status), ""), &arena, 1);
    }
    handles_release(&handles);
}

void exemptions_add_report(const char *path)
{
    const char *name = path_base_name(path);
    Text folder = {0};
    text_printf(&folder, "%.*s.", (int)(name - path), path);
    struct stat status;
    if (stat(text_string(&folder), &status) == 0)
        key_table_get(&reports, file_key(status_identity(&status), name), &arena, 1);
    text_release(&folder);
}

static bool is_coverage(const char *name)
{
    const char *ending = strrchr(name, '.');
    return plain_after(name, "gmon.out") != NULL ||
           (ending != NULL && (strcmp(ending, ".gcda") == 0 || strcmp(ending, ".profraw") == 0 ||
                               strcmp(ending, ".sancov") == 0));
}

static bool is_sanitizer_log(const char *name)
{
    const char *end = text_string(&log_prefixes) + log_prefixes.length;
    for (const char *prefix = text_string(&log_prefixes); prefix < end; prefix += strlen(prefix) + 1) {
        const char *process = plain_after(name, prefix);
        if (process != NULL && process[0] != '\0' && process[strspn(process, "0123456789")] == '\0')
            return true;
    }
    return false;
}

bool exemptions_name_report(FileIdentity folder, const char *name)
{
    return is_coverage(name) || is_sanitizer_log(name) ||
           key_table_find(&reports, file_key(folder, name)) != NULL;
}

bool exemptions_is_inherited_output(FileIdentity file)
{
    return key_table_find(&outputs, file_key(file, "")) != NULL;
}
