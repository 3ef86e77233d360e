#include "preload/linux/stack_sample.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A function may keep data this far below the stack pointer. */
enum { RED_ZONE = 128 };

size_t maps_read(const char *path, char *maps, size_t size)
{
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return 0;
    size_t length = 0;
    while (length + 1 < size) {
        const ssize_t count = read(descriptor, maps + length, size - 1 - length);
        if (count > 0)
            length += (size_t)count;
        else if (count == 0 || errno != EINTR)
            break;
    }
    close(descriptor);
    maps[length] = '\0';
    return length > 0 ? length + 1 : 0;
}

static const char *next_field(const char *field)
{
    field += strcspn(field, " \n");
    return field + strspn(field, " ");
}

bool maps_next(const char **cursor, Mapping *mapping)
{
    const char *line = *cursor;
    const char *end = strchr(line, '\n');
    if (end == NULL)
        return false;
    *cursor = end + 1;
    const char *rights = next_field(line);
    const char *offset = next_field(rights);
    const char *path = next_field(next_field(next_field(offset)));
    *mapping = (Mapping){.path = path, .path_length = (size_t)(end - path)};
    if (offset - rights < (ptrdiff_t)strlen("rwxp"))
        return true;
    mapping->start = strtoull(line, NULL, 16);
    mapping->end = strtoull(line + strcspn(line, "-\n") + 1, NULL, 16);
    mapping->offset = strtoull(offset, NULL, 16);
    mapping->is_writable = rights[0] == 'r' && rights[1] == 'w';
    mapping->is_code = rights[2] == 'x';
    return true;
}

void thread_sample_find_stack(ThreadSample *thread, const char *maps, size_t room)
{
    const uint64_t pointer = thread->registers[STACK_POINTER];
    thread->stack_start = thread->stack_size = 0;
    /* After an overflow the pointer lies below the stack. */
    for (Mapping mapping; maps_next(&maps, &mapping);) {
        if (!mapping.is_writable || mapping.end <= pointer)
            continue;
        if (mapping.start > pointer && mapping.start - pointer > LARGEST_STACK_SAMPLE)
            return;
        thread->stack_start = pointer > mapping.start + RED_ZONE ? pointer - RED_ZONE : mapping.start;
        const uint64_t size = mapping.end - thread->stack_start;
        thread->stack_size = size < room ? size : room;
        return;
    }
}
