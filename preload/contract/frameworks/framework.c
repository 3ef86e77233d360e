#include "preload/contract/frameworks/framework.h"

#include "preload/base/plain.h"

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

bool bytes_hold_signature(const void *bytes, size_t size, const char *dotted, FindBytes find)
{
    size_t length = 0;
    while (dotted[length] != '.' || dotted[length + 1] != '\0')
        length++;
    for (const char *found = NULL;
         size > length && (found = find(bytes, size - 1, dotted, length)) != NULL;) {
        if (found[length] == '\0')
            return true;
        size -= (size_t)(found + 1 - (const char *)bytes);
        bytes = found + 1;
    }
    return false;
}

static bool is_call(const uint8_t *code, uint64_t at, uint64_t target)
{
    uint32_t word = 0;
#if defined(__x86_64__)
    enum { CALL = 0xE8 };
    memcpy(&word, code + at + 1, sizeof word);
    return code[at] == CALL && word == (uint32_t)(target - at - 1 - sizeof word);
#elif defined(__aarch64__)
    const uint32_t branch_with_link = 0x94000000;
    memcpy(&word, code + at, sizeof word);
    return at % sizeof word == 0 && word == (branch_with_link | ((target - at) / sizeof word & 0x03FFFFFF));
#else
    return (void)code, (void)at, (void)target, word;
#endif
}

bool code_holds_call(const uint8_t *code, size_t size, uint64_t target)
{
    enum { LONGEST_CALL = 5 };
    for (size_t at = 0; at + LONGEST_CALL <= size; at++) {
        if (is_call(code, at, target))
            return true;
    }
    return false;
}
