#include "preload/rollback/files/files.h"

#include "preload/contract/invocation.h"
#include "preload/contract/variables.h"
#include "preload/events/event_file.h"
#include "preload/events/notices.h"
#include "preload/rollback/files/blind_spots.h"
#include "preload/rollback/files/contents.h"
#include "preload/rollback/files/coverage_counts.h"
#include "preload/rollback/files/integrity.h"
#include "preload/rollback/files/interception.h"
#include "preload/rollback/files/ipc_objects.h"
#include "preload/rollback/files/leftovers.h"
#include "preload/rollback/files/rescue.h"
#include "preload/rollback/files/undo.h"
#include "preload/rollback/inherited.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Of a hunt's passing attempts, only the first few have their changes listed in the events. */
enum { MOST_PASSES_LISTED = 10 };
#define LONGEST_WAIT_FOR_NEIGHBOURS (3 * SECOND)

static const char store_is_unusable[] =
    "a process is stuck in a change of a file, or has overwritten the record";

static struct {
    Text report_folder;
    Vector(const char *) reports;
    Arena arena;
} run;

static struct {
    bool is_wanted;
    bool has_savepoint;
    bool follows_changes; /* main() or an earlier unit has changed a file */
    bool has_gone_back_to_start;
    pid_t program;
    Text example;
} unit;

static LeftoverList leftovers;

static void add_absolute(Text *text, const char *path)
{
    char folder[PATH_MAX];
    if (path[0] != '/' && getcwd(folder, sizeof folder) != NULL)
        text_printf(text, "%s/", folder);
    text_add(text, path);
}

static void note_outputs(void)
{
    VECTOR_EACH (entry, inherited_list()) {
        const bool is_output = entry->access == O_WRONLY || inherited_is_output(entry->identity);
        if (is_output && !entry->is_pipe && journal->output_count < MOST_OUTPUTS)
            journal->outputs[journal->output_count++] = entry->identity;
    }
}

void files_prepare(bool wants_journal, const char *report_folder)
{
    if (journal != NULL) {
        journal_fail("it has run a test program that makes attempts of its own", "", "");
        interception_stop();
        unsetenv(VARIABLE_FILES);
    }
    journal = wants_journal ? store_create() : NULL;
    if (journal == NULL)
        return;
    text_truncate(&run.report_folder, 0);
    if (report_folder != NULL)
        add_absolute(&run.report_folder, report_folder);
    journal->supervisor = getpid();
    journal->unit = 1;
    note_outputs();
    journal->since[AT_PROGRAM].is_open = true;
}

void files_leave_alone(const char *path)
{
    Text absolute = {0};
    add_absolute(&absolute, path);
    bool is_known = false;
    VECTOR_EACH (report, &run.reports)
        is_known |= strcmp(*report, text_string(&absolute)) == 0;
    if (!is_known)
        vector_add_in(&run.arena, &run.reports, arena_string(&run.arena, text_string(&absolute)));
    text_release(&absolute);
}

/* A program with no supervisor writes the record of its command itself, in the middle of an attempt. */
static void mark_command_records(void)
{
    char path[64];
    struct stat status;
    snprintf(path, sizeof path, RECORDS_FOLDER, (unsigned)geteuid());
    const File *folder =
        stat(path, &status) == 0 ? file_find((FileIdentity){status.st_dev, status.st_ino}) : NULL;
    if (folder == NULL)
        return;
    FOR_EACH_LEVEL (level) {
        integrity_check(level);
        FOR_EACH_NAME (name, level)
            name->is_report |= name->folder == ref_of(folder);
    }
}

static void mark_reports(void)
{
    mark_command_records();
    VECTOR_EACH (report, &run.reports) {
        char folder_path[PATH_MAX];
        const char *text = path_base_name(*report);
        snprintf(folder_path, sizeof folder_path, "%.*s", (int)(text - *report), *report);
        struct stat status;
        const File *folder =
            stat(folder_path, &status) == 0 ? file_find((FileIdentity){status.st_dev, status.st_ino}) : NULL;
        Name *name = folder != NULL ? name_find(folder, text) : NULL;
        if (name != NULL)
            name->is_report = true;
    }
}

/* A log stays listed after an undo, so that it can still be put back if a later attempt looks at it. */
static void forget_changes(Level level, bool keeps_logs)
{
    Changes *changes = &journal->since[level];
    for (Ref *link = &changes->files; store_at(*link) != NULL;) {
        File *file = store_at(*link);
        Saved *saved = &file->at[level];
        if (keeps_logs && !file->is_gone && file_stays(file, level)) {
            saved->has_outlasted_undo = saved->is_written || saved->is_new;
            link = &saved->next;
            continue;
        }
        *link = saved->next;
        blocks_release(level, saved->blocks);
        blocks_release(level, saved->attributes);
        *saved = (Saved){0};
    }
    for (Ref *link = &changes->names; store_at(*link) != NULL;) {
        Name *name = store_at(*link);
        if (keeps_logs && name->now != name->at[level].old) {
            link = &name->at[level].next;
            continue;
        }
        *link = name->at[level].next;
        name->at[level] = (Binding){0};
    }
    ipc_objects_forget(level);
}

static void close_unit(void)
{
    Changes *changes = &journal->since[AT_UNIT];
    changes->is_open = false;
    forget_changes(AT_UNIT, false);
    looks_forget(AT_UNIT);
    changes->has_failed = false;
    changes->mounts = 0;
    journal->needs_new_start = false;
}

/* A long run may touch new names without end. */
static void make_room(void)
{
    if (journal->record_count > MOST_RECORDS / 2)
        level_fail(AT_PROGRAM, "more than the limit of 250,000 files were changed before", "", "");
    if (!level_is_usable(AT_PROGRAM))
        forget_changes(AT_PROGRAM, false);
    if (journal->record_count <= MOST_RECORDS / 2)
        return;
    forget_changes(AT_UNIT, false);
    store_clear();
    journal->coverage_files = 0;
    journal->index = journal->all_names = journal->free_blocks = journal->record_count = 0;
}

static void fail_for_stuck_process(void)
{
    FOR_EACH_LEVEL (level)
        level_fail(level, store_is_unusable, "", "");
}

static bool lock_store(void)
{
    if (store_lock()) {
        journal_check_last_holder();
        return true;
    }
    fail_for_stuck_process();
    return false;
}

static bool save(const Savepoint *point, Text *why_not)
{
    (void)why_not;
    unit.is_wanted = point->settings->rolls_back_files;
    unit.has_savepoint = unit.is_wanted && (point->settings->attempts > 1 || point->has_muted_tests);
    unit.program = point->holder;
    rescue_begin_unit(settings_ask_for_hunt(point->settings));
    if (journal == NULL)
        return true;
    /* Recording would only slow a hunt down. */
    if (!unit.is_wanted && point->settings->criteria == CRITERIA_EVERY)
        level_fail(AT_PROGRAM, "a hunt has run without its changes to files being recorded", "", "");
    const bool is_locked = lock_store();
    if (is_locked) {
        blind_spots_settle();
        close_unit();
        make_room();
        unit.follows_changes =
            journal->since[AT_PROGRAM].files != 0 || journal->since[AT_PROGRAM].objects != 0;
        journal->has_made_files_again = false;
    }
    journal->unit++;
    journal->since[AT_UNIT].is_open = unit.has_savepoint;
    if (journal->is_blind)
        level_fail(AT_UNIT, level_failure(AT_PROGRAM), "", "");
    if (is_locked)
        store_unlock();
    else
        fail_for_stuck_process();
    return true;
}

static bool refuse(Text *why_not, const char *what, Text *cause)
{
    rollback_refuse(why_not, "%s: %s; REPEAT_ROLLBACK=memory leaves files as they are", what,
                    text_string(cause));
    text_release(cause);
    return false;
}

static bool lock(Text *cause)
{
    if (journal == NULL)
        return rollback_refuse(cause, "there was no memory to record them in");
    if (lock_store()) {
        mark_reports();
        return true;
    }
    return rollback_refuse(cause, store_is_unusable);
}

/* The run's processes may still be alive. */
static bool could_undo(Level level, pid_t holder, bool minds_users, Text *cause)
{
    if (!lock(cause))
        return false;
    Users users = {
        .holder = holder, .program = unit.program, .attempt_is_alive = true, .has_read_proc = !minds_users};
    Survey survey = {.level = level, .users = &users, .why_not = cause};
    const bool is_possible = survey_take(&survey);
    survey_release(&survey);
    users_forget(&users);
    store_unlock();
    return is_possible;
}

bool files_allow_restart(const Savepoint *point, Text *why_not)
{
    if (!unit.is_wanted || journal == NULL)
        return true;
    Text cause = {0};
    /* This also shows which logs the attempts have added to. */
    if (point->has_failed && unit.has_savepoint)
        could_undo(AT_UNIT, point->holder, false, &cause);
    text_truncate(&cause, 0);
    if ((!point->has_failed && level_is_usable(AT_PROGRAM)) ||
        could_undo(AT_PROGRAM, point->holder, unit.follows_changes, &cause)) {
        text_release(&cause);
        return true;
    }
    return refuse(why_not, "the program's changes to files cannot be undone", &cause);
}

/* What the program has made, a new start makes again, even if it could not be saved. */
static bool new_start_would_do(const Savepoint *point)
{
    Text unwanted = {0};
    const bool would_do = point->can_restart && could_undo(AT_PROGRAM, point->holder, true, &unwanted);
    text_release(&unwanted);
    return would_do;
}

bool files_allow_retry(const Savepoint *point, Text *why_not)
{
    Text cause = {0};
    if (!unit.has_savepoint || could_undo(AT_UNIT, point->holder, true, &cause) ||
        new_start_would_do(point)) {
        text_release(&cause);
        return true;
    }
    return refuse(why_not, "its changes to files cannot be undone", &cause);
}

/*
 * Tests that run side by side often share a fixture, which the first of them makes if it is missing. One that
 * has found it there leaves no trace, so those that work in its folder get some time to finish.
 */
static void await_neighbours(const Savepoint *point)
{
    Vector(FileIdentity) folders = {0};
    if (!lock_store())
        return;
    integrity_check(AT_UNIT);
    FOR_EACH_NAME (name, AT_UNIT) {
        const FileIdentity folder = ((const File *)store_at(name->folder))->identity;
        if (name->at[AT_UNIT].old == 0 && name->now != 0 && !name_is_in_new_folder(name, AT_UNIT) &&
            look_is_noted(AT_UNIT, look_for_name(name->text)) &&
            (folders.count == 0 || !file_identity_equal(folders.items[folders.count - 1], folder)))
            vector_add(&folders, folder);
    }
    store_unlock();
    /* A script has gaps between its commands, so it takes two looks to be sure that it has ended. */
    const Nanoseconds deadline = clock_now() + LONGEST_WAIT_FOR_NEIGHBOURS;
    for (int quiet = 1; folders.count > 0 && clock_now() < deadline && !point->run_is_ending();) {
        quiet = neighbours_work_in(folders.items, folders.count) ? -1 : quiet + 1;
        if (quiet >= 2)
            break;
        clock_sleep(20 * MILLISECOND);
    }
    vector_release(&folders);
}

static void note_object(const char *object)
{
    leftovers_add(&leftovers, object);
}

/* Prefers a file that the attempt has both read and written, as it does a counter. */
static void choose_example(const Survey *survey)
{
    text_truncate(&unit.example, 0);
    FOR_EACH_FILE (file, survey->level) {
        if (file->at[survey->level].is_written && file->name != 0 && !file_stays(file, survey->level) &&
            (look_is_noted(survey->level, look_at_file(file->identity)) ||
             look_is_noted(survey->level, look_for_name(((const Name *)store_at(file->name))->text)))) {
            text_truncate(&unit.example, 0);
            text_add(&unit.example, name_in_words(store_at(file->name)));
        }
    }
}

static void tell_of_leftovers(const Savepoint *point, const char *kept_in)
{
    const Leftovers told = {leftovers.paths.items, leftovers.paths.count, kept_in};
    if (told.count == 0)
        text_truncate(&unit.example, 0);
    else if (unit.example.length == 0)
        text_add(&unit.example, told.paths[0]);
    if (point->has_failed)
        notice_leftovers(point->unit, point->attempt, &told);
    else if (told.count > 0 && point->attempt <= MOST_PASSES_LISTED)
        event_files_left(point->unit, point->attempt, &told);
}

typedef enum Outcome { UNDONE, NOT_BEGUN, BROKEN_OFF } Outcome;

/* `point` is NULL when there is nothing to report. */
static Outcome go_back(Level level, const Savepoint *point, Text *cause)
{
    rescue_late_writes();
    if (!lock(cause))
        return NOT_BEGUN;
    Users users = {.holder = point != NULL ? point->holder : 0, .program = unit.program};
    Survey survey = {.level = level, .users = &users, .why_not = cause};
    Outcome outcome = survey_take(&survey) ? UNDONE : NOT_BEGUN;
    const char *kept_in = NULL;
    if (outcome == UNDONE && point != NULL) {
        leftovers_list(&survey, &leftovers);
        choose_example(&survey);
        if (leftovers.paths.count > 0 && point->has_failed && run.report_folder.length > 0)
            kept_in = leftovers_keep(&survey, text_string(&run.report_folder), point->unit, point->attempt,
                                     &leftovers.arena);
    }
    if (outcome == UNDONE &&
        !(ipc_objects_rescue(level, cause) && undo(&survey) && ipc_objects_undo(level, note_object, cause)))
        outcome = BROKEN_OFF;
    survey_release(&survey);
    users_forget(&users);
    if (outcome == UNDONE) {
        coverage_counts_undo(level);
        forget_changes(level, true);
        blind_spots_forget_starts();
        make_room();
    } else if (outcome == BROKEN_OFF) {
        FOR_EACH_LEVEL (failed)
            level_fail(failed, text_string(cause), "", "");
    }
    store_unlock();
    if (outcome == UNDONE && point != NULL)
        tell_of_leftovers(point, kept_in);
    arena_release(&leftovers.arena);
    leftovers = (LeftoverList){0};
    return outcome;
}

static bool restore(const Savepoint *point, Text *why_not)
{
    if (!unit.has_savepoint)
        return true;
    if (journal != NULL && point->has_failed)
        await_neighbours(point);
    Text cause = {0};
    const Outcome outcome = go_back(AT_UNIT, point, &cause);
    if (outcome == BROKEN_OFF || (outcome == NOT_BEGUN && !new_start_would_do(point)))
        return refuse(why_not, "its changes to files cannot be undone", &cause);
    journal->needs_new_start = outcome == NOT_BEGUN;
    text_release(&cause);
    /* Where a new start is certain, this is the last moment at which the failure can still stand. */
    return point->holder != 0 || !point->can_restart || files_restore_for_restart(false, why_not);
}

bool files_restore_for_restart(bool is_replay, Text *why_not)
{
    if (!unit.is_wanted || journal == NULL)
        return true;
    Text cause = {0};
    /* What the last attempt has left stays if it can, as it would without the library. */
    if ((!is_replay || unit.follows_changes) && go_back(AT_PROGRAM, NULL, &cause) != UNDONE)
        return refuse(why_not, "the program's changes to files cannot be undone", &cause);
    unit.has_savepoint = false;
    unit.has_gone_back_to_start = true;
    if (lock_store()) {
        close_unit();
        store_unlock();
    }
    return true;
}

const char *files_why_retry_is_unclean(void)
{
    static Text why;
    text_truncate(&why, 0);
    if (journal == NULL || !unit.is_wanted || !journal->has_logs || !lock_store())
        return NULL;
    FOR_EACH_LEVEL (level) {
        if (level == AT_PROGRAM && !unit.has_gone_back_to_start)
            continue;
        integrity_check(level);
        FOR_EACH_FILE (file, level) {
            if (why.length == 0 && file_has_shown_leftovers(file, level))
                text_printf(&why,
                            "this retry does not count, as it has looked at %s, which holds what a failed "
                            "attempt wrote",
                            name_in_words(store_at(file->name)));
        }
    }
    store_unlock();
    return why.length > 0 ? text_string(&why) : NULL;
}

bool files_pause_changes(void)
{
    return journal != NULL && unit.has_savepoint && lock_store();
}

void files_resume_changes(void)
{
    store_unlock();
}

const char *files_example_undone(void)
{
    return unit.example.length > 0 ? text_string(&unit.example) : NULL;
}

bool files_are_untouched(void)
{
    if (journal == NULL || !level_is_usable(AT_PROGRAM) || journal->has_writers)
        return false;
    const Changes *changes = &journal->since[AT_PROGRAM];
    return changes->files == 0 && changes->objects == 0 && changes->mounts == 0;
}

void files_end(void)
{
    rescue_late_writes();
    FOR_EACH_LEVEL (level) {
        if (journal != NULL)
            journal->since[level].is_open = false;
    }
}

static void commit(void)
{
    unit.is_wanted = unit.has_savepoint = unit.has_gone_back_to_start = false;
    text_truncate(&unit.example, 0);
    rescue_late_writes();
    if (journal != NULL)
        journal->since[AT_UNIT].is_open = false;
}

const RollbackMethod file_rollback = {.save = save, .restore = restore, .commit = commit};
