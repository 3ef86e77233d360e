#include "preload/frameworks/framework.h"

#include "preload/support/plain.h"

#include <string.h>

/* The linker defines these around the section. */
extern const Framework *const __start_repeat_frameworks[] __attribute__((visibility("hidden")));
extern const Framework *const __stop_repeat_frameworks[] __attribute__((visibility("hidden")));

size_t frameworks_count(void)
{
    return (size_t)(__stop_repeat_frameworks - __start_repeat_frameworks);
}

const Framework *frameworks_at(size_t index)
{
    return __start_repeat_frameworks[index];
}

bool file_name_is_among(const char *path, const char *const *prefixes)
{
    const char *name = path;
    for (; *path != '\0'; path++) {
        if (*path == '/')
            name = path + 1;
    }
    for (; prefixes != NULL && *prefixes != NULL; prefixes++) {
        if (plain_after(name, *prefixes) != NULL)
            return true;
    }
    return false;
}

bool bytes_hold_signature(const void *bytes, size_t size, const char *dotted)
{
    const size_t length = strlen(dotted) - 1;
    for (const char *found = NULL;
         size > length && (found = memmem(bytes, size - 1, dotted, length)) != NULL;) {
        if (found[length] == '\0')
            return true;
        size -= (size_t)(found + 1 - (const char *)bytes);
        bytes = found + 1;
    }
    return false;
}
