#include "probe.h"

#include "states.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Static buffers, because the heap is one of the things that are observed. */
static char record[RECORD_SIZE];
static size_t record_length;

const char *record_take(void)
{
    record[record_length] = '\0';
    record_length = 0;
    return record;
}

void note(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const size_t room = sizeof record - record_length;
    const size_t length = (size_t)vsnprintf(record + record_length, room, format, arguments);
    va_end(arguments);
    MUST(length + 1 < room);
    for (const size_t end = record_length + length; record_length < end; record_length++) {
        if (record[record_length] == '\n')
            record[record_length] = '|';
    }
    record[record_length++] = '\n';
}

char *read_text(const char *format, ...)
{
    static char text[1 << 18];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    const int file = open(text, O_RDONLY);
    size_t length = 0;
    for (ssize_t count = 0; (count = read(file, text + length, sizeof text - 1 - length)) > 0;)
        length += (size_t)count;
    close(file);
    for (size_t i = 0; i < length; i++) {
        if (text[i] == '\0')
            text[i] = '\n';
    }
    text[length] = '\0';
    return text;
}

Field field_of(const char *text, const char *key)
{
    const char *value = strstr(text, key);
    value = value != NULL ? value + strlen(key) : "";
    value += strspn(value, ": \t");
    return (Field){(int)strcspn(value, "\n"), value};
}

void each_number_in(const char *path, void (*visit)(int number))
{
    _Alignas(struct dirent64) char entries[8192];
    const int listing = open(path, O_RDONLY | O_DIRECTORY);
    const ssize_t size = getdents64(listing, entries, sizeof entries);
    close(listing);
    MUST(size > 0);
    for (const char *next = entries; next < entries + size;) {
        const struct dirent64 *entry = (const void *)next;
        const int number = (int)strtol(entry->d_name, NULL, 10);
        if (entry->d_name[0] != '.' && number != listing)
            visit(number);
        next += entry->d_reclen;
    }
}
