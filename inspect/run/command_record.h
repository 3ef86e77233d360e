/*
 * The command's own event file, which makes the reports red when the command fails for a reason that no
 * hooked program saw. It is begun before the command, so that a repeat-run that is killed leaves an
 * unfinished one.
 */
#ifndef REPEAT_RUN_COMMAND_RECORD_H
#define REPEAT_RUN_COMMAND_RECORD_H

#include "inspect/lib/run_coverage.h"
#include "preload/contract/settings/settings.h"

typedef struct CommandRecord {
    const char *name;
    Text lines;
    const char *kept_path; /* in the user's folder for event files, or NULL */
    size_t kept_length;    /* how much of `lines` is there already */
    bool has_news;         /* without which the programs' own files say it all */
} CommandRecord;

/* Exits when the user's folder cannot be written. */
CommandRecord command_record_begin(Arena *arena, char *const *command, const Settings *settings);
void command_record_add_warning(CommandRecord *record, const char *message);
void command_record_add_uncovered(CommandRecord *record, Uncovered test);

typedef struct CommandEnding {
    int status;
    int signal; /* 0 unless the command was killed or interrupted */
    bool was_interrupted;
    bool ran_nothing;
} CommandEnding;

/* `is_news` when no program's file tells of it. */
void command_record_add_ending(CommandRecord *record, CommandEnding ending, bool is_news);
/* Leaves a record with news in `events` and in the user's folder, and any other in neither. False on failure.
 */
bool command_record_finish(CommandRecord *record, const char *events);

#endif
