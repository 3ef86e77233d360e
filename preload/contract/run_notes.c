#include "preload/contract/run_notes.h"

#include "preload/base/files.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int open_notes(const char *events, int flags)
{
    char path[PATH_MAX];
    if (events == NULL || snprintf(path, sizeof path, "%s" RUN_NOTES_SUFFIX, events) >= PATH_MAX)
        return -1;
    return open(path, flags | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
}

void run_note_write(const char *events, RunNote note)
{
    const int saved_errno = errno;
    const int file = open_notes(events, O_WRONLY | O_APPEND);
    if (file >= 0) {
        Text record = {0};
        text_printf(&record, "%c%zu%c", note.kind, note.count, '\0');
        for (size_t i = 0; i < note.count; i++)
            text_add_bytes(&record, note.fields[i], strlen(note.fields[i]) + 1);
        /* One write, so that notes from parallel tests do not mix. */
        write_unnoticed(file, record.bytes, record.length);
        text_release(&record);
        close(file);
    }
    errno = saved_errno;
}

static size_t count_words(char *const *words)
{
    size_t count = 0;
    while (words != NULL && words[count] != NULL)
        count++;
    return count;
}

void run_note_write_start(Arena *arena, const char *events, RunNoteKind kind, const char *name,
                          const char *path, char *const *arguments, char *const *environment)
{
    enum { FIRST_FIELDS = 4 };
    char folder[PATH_MAX];
    const size_t argument_count = count_words(arguments);
    const size_t variable_count = count_words(environment);
    if (argument_count == 0 || getcwd(folder, sizeof folder) == NULL)
        return;
    const size_t count = FIRST_FIELDS + argument_count + variable_count;
    const char **fields = arena_alloc(arena, count, sizeof *fields);
    fields[0] = name;
    fields[1] = path;
    fields[2] = folder;
    fields[3] = arena_printf(arena, "%zu", argument_count);
    memcpy(fields + FIRST_FIELDS, arguments, argument_count * sizeof *fields);
    memcpy(fields + FIRST_FIELDS + argument_count, environment, variable_count * sizeof *fields);
    run_note_write(events, (RunNote){kind, count, fields});
}

static size_t fewest_fields(RunNoteKind kind)
{
    return kind == NOTE_FAILURE_STANDS || kind == NOTE_ONLY_MATCHED || kind == NOTE_HUNTED ? 0
           : kind == NOTE_COVERED                                                          ? 2
           : kind == NOTE_INVOCATION || kind == NOTE_TEST_COMMAND                          ? 5
                                                                                           : 3;
}

/* NULL when no whole field is left. */
static const char *take_field(const char **at, const char *end)
{
    const char *field = *at;
    const char *nul = memchr(field, '\0', (size_t)(end - field));
    *at = nul == NULL ? end : nul + 1;
    return nul == NULL ? NULL : field;
}

static bool take_note(Arena *arena, const char **at, const char *end, RunNote *note)
{
    const char *head = take_field(at, end);
    if (head == NULL || *head == '\0')
        return false;
    *note = (RunNote){.kind = (RunNoteKind)*head, .count = strtoul(head + 1, NULL, 10)};
    if (note->count < fewest_fields(note->kind) || note->count > (size_t)(end - *at))
        return false;
    const char **fields = arena_alloc(arena, note->count + 1, sizeof *fields);
    note->fields = fields;
    for (size_t i = 0; i < note->count; i++) {
        fields[i] = take_field(at, end);
        if (fields[i] == NULL)
            return false;
    }
    return true;
}

void run_notes_read(Arena *arena, const char *events, void (*visit)(void *context, RunNote note),
                    void *context)
{
    const int file = open_notes(events, O_RDONLY);
    if (file < 0)
        return;
    Text content = {0};
    struct stat status;
    if (fstat(file, &status) == 0)
        text_add_file_part(&content, file, 0, (size_t)status.st_size);
    close(file);
    const char *at = arena_copy(arena, content.bytes, content.length);
    const char *end = at + content.length;
    text_release(&content);
    for (RunNote note; take_note(arena, &at, end, &note);)
        visit(context, note);
}
