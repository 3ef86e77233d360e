#include "inspect/run/command_record.h"

#include "inspect/lib/json.h"
#include "inspect/run/say.h"
#include "inspect/run/variables.h"
#include "preload/base/files.h"
#include "preload/base/key.h"
#include "preload/base/status.h"
#include "preload/contract/run_labels.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

/* Takes `fields` over. */
static void add_line(Text *lines, const char *kind, json_t *fields)
{
    json_t *event =
        json_pack("{s:i, s:s, s:f}", "version", 1, "kind", kind, "time", (double)clock_wall() / SECOND);
    json_object_update_new(event, fields);
    text_add_json(lines, event);
    text_add(lines, "\n");
    json_decref(event);
}

/* False, with errno set, on failure. */
static bool append(const char *path, int flags, const Text *lines, size_t from)
{
    const int file = open(path, O_WRONLY | O_APPEND | O_NOFOLLOW | O_CLOEXEC | flags, 0666);
    if (file < 0)
        return false;
    const bool is_written = write_all(file, lines->bytes + from, lines->length - from);
    return close(file) == 0 && is_written;
}

/* Without the arguments, which may be secret. */
static void add_start(Text *lines, char *const *command, const Settings *settings)
{
    struct utsname machine;
    const char *revision = revision_named(settings, environ);
    add_line(lines, "commandStarted",
             json_pack("{s:o, s:[o], s:o, s:o*}", "run", json_text(getenv(VARIABLE_RUN_ID)), "command",
                       json_text(command[0]), "host", json_text(uname(&machine) == 0 ? machine.nodename : ""),
                       "revision", revision == NULL ? NULL : json_text(revision)));
}

CommandRecord command_record_begin(Arena *arena, char *const *command, const Settings *settings)
{
    char text[PATH_MAX];
    snprintf(text, sizeof text, "%016" PRIx64, random_seed());
    if (getenv(VARIABLE_RUN_ID) == NULL)
        variable_set(VARIABLE_RUN_ID, text);
    snprintf(text, sizeof text, "repeat-run-%" PRId64 "-%d.jsonl", clock_wall() / 1000, (int)getpid());
    CommandRecord record = {.name = arena_string(arena, text)};
    add_start(&record.lines, command, settings);

    const char *folder = settings->report_dir;
    if (folder == NULL)
        return record;
    snprintf(text, sizeof text, "%s/%s", folder, record.name);
    record.kept_path = arena_string(arena, text);
    record.kept_length = record.lines.length;
    if (!folder_create(folder) || !append(record.kept_path, O_CREAT | O_EXCL, &record.lines, 0))
        give_up(STATUS_BAD_INPUT, "cannot write in %s, the folder for event files (REPEAT_REPORT_DIR): %s",
                folder, strerror(errno));
    return record;
}

void command_record_add_warning(CommandRecord *record, const char *message)
{
    add_line(&record->lines, "warning", json_pack("{s:o}", "message", json_text(message)));
    record->has_news = true;
}

void command_record_add_uncovered(CommandRecord *record, Uncovered test)
{
    add_line(&record->lines, "programNotCovered",
             json_pack("{s:o, s:o}", "program", json_text(test.name), "reason", json_text(test.reason)));
    record->has_news = true;
}

void command_record_add_ending(CommandRecord *record, CommandEnding ending, bool is_news)
{
    add_line(&record->lines, "commandEnded",
             json_pack("{s:i, s:o*, s:o*, s:o*}", "status", ending.status, "signal",
                       ending.signal == 0 ? NULL : json_integer(ending.signal), "interrupted",
                       ending.was_interrupted ? json_true() : NULL, "ranNothing",
                       ending.ran_nothing ? json_true() : NULL));
    record->has_news |= is_news;
}

static bool keep(const CommandRecord *record)
{
    if (append(record->kept_path, 0, &record->lines, record->kept_length))
        return true;
    /* The command may have cleaned the folder away, as `make clean check` does. */
    char folder[PATH_MAX];
    snprintf(folder, sizeof folder, "%.*s", (int)(path_base_name(record->kept_path) - record->kept_path),
             record->kept_path);
    return errno == ENOENT && folder_create(folder) &&
           append(record->kept_path, O_CREAT | O_EXCL, &record->lines, 0);
}

bool command_record_finish(CommandRecord *record, const char *events)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", events, record->name);
    const bool is_written = !record->has_news || append(path, O_CREAT | O_EXCL, &record->lines, 0);
    if (!is_written)
        say("error: cannot write %s: %s", path, strerror(errno));
    if (record->kept_path != NULL && !record->has_news)
        unlink(record->kept_path);
    else if (record->kept_path != NULL && !keep(record))
        say("warning: cannot write %s: %s", record->kept_path, strerror(errno));
    text_release(&record->lines);
    return is_written;
}
