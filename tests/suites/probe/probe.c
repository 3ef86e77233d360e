#include "probe.h"

#include "../scripted/script.h"
#include "repeat.h"
#include "states.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Static buffers, because the heap is one of the things that are observed. */
static char record[1 << 16];
static size_t record_length;
static char folder[PATH_MAX];
static const char *set_up_in;
static long start_number;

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

/* Returns the new size of the file. */
static long append(const char *name, const char *text, size_t length)
{
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    const int file = open(path, O_WRONLY | O_CREAT | O_APPEND, S_IRUSR | S_IWUSR);
    MUST(write(file, text, length) == (ssize_t)length);
    const long size = lseek(file, 0, SEEK_CUR);
    close(file);
    return size;
}

static void take_record(const char *step)
{
    const int error = errno;
    record_length = 0;
    note("@ %s %lu %ld", step, (unsigned long)repeat_current_attempt(), start_number);
    note("errno %d", error);
    observe_descriptors();
    observe_signals();
    observe_process();
    states_observe(note);
    append("probe", record, record_length);
    errno = error;
}

static void set_up_if_due(const char *step)
{
    if (set_up_in != NULL && strcmp(set_up_in, step) == 0)
        states_set_up(getenv("STATES"));
}

int __real_main(int count, char **arguments, char **variables);
size_t __real_script_begin(ScriptCase *cases, const char *default_layout);
Request __real_script_call(const char *name);
Request __real_script_call_test(char letter, int index);
int __real_script_end(int failures);

int __wrap_main(int count, char **arguments, char **variables)
{
    const int error = errno;
    MUST(getcwd(folder, sizeof folder) != NULL);
    start_number = append("starts", ".", 1);
    set_up_in = getenv("SET_UP_IN");
    states_begin();
    observe_start(arguments, variables);
    errno = error;
    take_record("main");
    return __real_main(count, arguments, variables);
}

/* The script leaves errno as it was, so that the next record shows what the framework and the library did. */
size_t __wrap_script_begin(ScriptCase *cases, const char *default_layout)
{
    const size_t count = __real_script_begin(cases, default_layout);
    set_up_if_due("main");
    errno = EDOM;
    return count;
}

Request __wrap_script_call(const char *name)
{
    take_record(name);
    set_up_if_due(name);
    const Request request = __real_script_call(name);
    errno = ERANGE;
    return request;
}

Request __wrap_script_call_test(char letter, int index)
{
    take_record((char[]){letter, '\0'});
    states_disturb();
    const Request request = __real_script_call_test(letter, index);
    errno = EILSEQ;
    return request;
}

int __wrap_script_end(int failures)
{
    take_record("after");
    states_end();
    return __real_script_end(failures);
}
