#include "preload/rollback/files/files.h"

#include "preload/events/event_file.h"
#include "preload/events/notices.h"
#include "preload/rollback/files/calls.h"
#include "preload/rollback/files/elders.h"
#include "preload/rollback/files/exemptions.h"
#include "preload/rollback/files/leftovers.h"
#include "preload/rollback/files/outsiders.h"
#include "preload/rollback/files/permits.h"
#include "preload/rollback/files/recording.h"
#include "preload/rollback/files/stash.h"
#include "preload/rollback/files/survey.h"
#include "preload/rollback/files/undo.h"
#include "preload/rollback/files/watcher.h"

#include <unistd.h>

/* Of a hunt's passing attempts, only the first few have their changes listed in the events. */
enum { MOST_PASSES_LISTED = 10 };

static bool is_prepared;
static pid_t program; /* that began the open unit; 0 for none */
static Text report_path;

void files_prepare(const char *report_folder)
{
    is_prepared = true;
    text_truncate(&report_path, 0);
    char folder[PATH_MAX];
    if (report_folder != NULL && report_folder[0] != '/' && getcwd(folder, sizeof folder) != NULL)
        text_printf(&report_path, "%s/", folder);
    if (report_folder != NULL)
        text_add(&report_path, report_folder);
    exemptions_init();
    watcher_prepare();
    journal_open(AT_PROGRAM);
}

void files_watch_this_process(void)
{
    if (is_prepared)
        watcher_enrol();
}

void files_start_watcher(void)
{
    if (is_prepared)
        watcher_start();
}

void files_stop_watcher(void)
{
    if (is_prepared)
        watcher_stop();
}

void files_leave_alone(const char *path)
{
    if (!is_prepared)
        return;
    watcher_pause();
    exemptions_add_report(path);
    watcher_resume();
}

static void close_unit_journal(void)
{
    permits_settle(outsiders_catch_up);
    journal_close(AT_UNIT);
    stash_empty();
    /* A long hunt may touch new names without end. */
    if (names_count() > MOST_NAMES) {
        journal_open(AT_PROGRAM);
        journal_fail(AT_PROGRAM, "more than the limit of %d files were changed", MOST_NAMES);
        outsiders_end_call(0);
        names_release(outsiders_stop_watch);
    }
}

static void open_unit_journal(pid_t holder)
{
    close_unit_journal();
    journal_open(AT_UNIT);
    if (holder != 0)
        record_held_files(holder);
}

static bool save(const Savepoint *point, Text *why_not)
{
    (void)why_not;
    static bool has_warned;
    if (!is_prepared || !point->settings->rolls_back_files || point->settings->attempts == 1)
        return true;
    watcher_pause();
    program = point->holder;
    if (watcher_obstacle() == NULL) {
        elders_mark(program);
        open_unit_journal(program);
    } else if (!has_warned) {
        has_warned = true;
        notice_warning("REPEAT_ROLLBACK=files does not work here: %s", watcher_obstacle());
    }
    watcher_resume();
    return true;
}

static void tell_of_leftovers(const Savepoint *point, const Leftovers *leftovers, bool is_undone)
{
    if (point->has_failed && is_undone)
        notice_leftovers(point->unit, point->attempt, leftovers);
    else if (leftovers->count > 0 && (point->has_failed || point->attempt <= MOST_PASSES_LISTED))
        event_files_left(point->unit, point->attempt, leftovers);
}

/* `point` is NULL when there is nothing to report. */
static bool go_back(Level level, const Savepoint *point, Text *why_not)
{
    permits_settle(outsiders_catch_up);
    outsiders_mute(true);
    const char *failure =
        journals[level].failure.length > 0 ? text_string(&journals[level].failure) : calls_lasting_obstacle();
    if (failure != NULL)
        text_add(why_not, failure);
    Users users = {.holder = point != NULL ? point->holder : 0, .program = program};
    bool is_back = failure == NULL && survey(level, &users, why_not);
    users_release(&users);
    if (is_back) {
        Arena arena = {0};
        Leftovers leftovers = point != NULL ? leftovers_list(&arena) : (Leftovers){0};
        if (leftovers.count > 0 && point->has_failed && report_path.length > 0)
            leftovers.kept_in =
                leftovers_keep(text_string(&report_path), point->unit, point->attempt, &arena);
        is_back = undo(level, why_not);
        if (point != NULL)
            tell_of_leftovers(point, &leftovers, is_back);
        arena_release(&arena);
    }
    undo_end(level);
    outsiders_mute(false);
    return is_back;
}

static bool restore(const Savepoint *point, Text *why_not)
{
    if (program == 0)
        return !point->settings->rolls_back_files ||
               rollback_refuse(why_not,
                               "REPEAT_ROLLBACK=files needs a supervisor, and these tests have none");
    watcher_pause();
    Text reason = {0};
    bool is_back = watcher_obstacle() == NULL;
    if (is_back && journals[AT_UNIT].is_open) {
        is_back = go_back(AT_UNIT, point, &reason);
        if (is_back)
            open_unit_journal(point->holder);
        else
            close_unit_journal();
    }
    if (!is_back)
        text_printf(why_not, "its changes to files cannot be undone%s%s", reason.length > 0 ? ": " : "",
                    text_string(&reason));
    text_release(&reason);
    watcher_resume();
    return is_back;
}

void files_restore_for_restart(void)
{
    if (program == 0)
        return;
    watcher_pause();
    Text reason = {0};
    close_unit_journal();
    if (watcher_obstacle() == NULL && !go_back(AT_PROGRAM, NULL, &reason))
        notice_warning("the program starts again on the files that it made before the unit: %s",
                       text_string(&reason));
    journal_open(AT_PROGRAM);
    text_release(&reason);
    watcher_resume();
}

static void commit(void)
{
    if (program == 0)
        return;
    watcher_pause();
    program = 0;
    close_unit_journal();
    watcher_resume();
}

const RollbackMethod file_rollback = {.save = save, .restore = restore, .commit = commit};
