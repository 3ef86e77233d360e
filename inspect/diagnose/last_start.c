#include "inspect/diagnose/last_start.h"

#include "inspect/lib/display.h"
#include "inspect/lib/event_files.h"
#include "inspect/lib/own_files.h"
#include "inspect/lib/paths.h"
#include "inspect/lib/run_history.h"
#include "preload/contract/patterns/pattern.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

typedef enum Sighting { NOT_SEEN, SEEN_TO_RUN, SEEN_TO_FAIL } Sighting;

typedef struct ProgramStart {
    const char *name;
    RedactedInvocation invocation;
    Sighting sighting; /* of the test */
} ProgramStart;

typedef struct StartSearch {
    Arena *arena;
    const PatternList *test;
    ProgramStart current;
    ProgramStart best; /* the latest in which the test failed, or else the latest in which it ran */
} StartSearch;

static const char *kept_unless_empty(Arena *arena, const char *string)
{
    return string[0] != '\0' ? arena_string(arena, string) : NULL;
}

static void end_start(void *context, const char *path)
{
    (void)path;
    StartSearch *search = context;
    if (search->current.sighting != NOT_SEEN && search->current.sighting >= search->best.sighting)
        search->best = search->current;
    search->current = (ProgramStart){0};
}

static void take_event(void *context, const Event *event)
{
    StartSearch *search = context;
    Arena *arena = search->arena;
    ProgramStart *start = &search->current;
    if (event->kind == EVENT_RUN_STARTED) {
        end_start(search, NULL);
        start->name = arena_string(arena, event->start.name);
        start->invocation = (RedactedInvocation){.folder = kept_unless_empty(arena, event->start.folder),
                                                 .program = arena_string(arena, event->start.program),
                                                 .argument_count = event->start.arguments.count};
    }
    if (start->name == NULL)
        return;
    if (event->surroundings.is_given) {
        start->invocation.preloads = kept_unless_empty(arena, event->surroundings.preloads);
        start->invocation.record = kept_unless_empty(arena, event->surroundings.record);
        start->invocation.variables = (Words){0};
        VECTOR_EACH (name, &event->surroundings.variables)
            words_add(arena, &start->invocation.variables, *name);
    }
    const Sighting sighting = event->kind == EVENT_ISSUE_RECORDED ? SEEN_TO_FAIL
                              : event->kind == EVENT_TEST_ENDED || event->kind == EVENT_TEST_STARTED
                                  ? SEEN_TO_RUN
                                  : NOT_SEEN;
    if (sighting > start->sighting && event->test.id != NULL &&
        pattern_list_matches(search->test, &(Subject){.program = start->name, .id = event->test.id}))
        start->sighting = sighting;
}

static bool find_start(StartSearch *search, const char *test, Text *error)
{
    RunHistory history;
    search->test = pattern_list_parse(search->arena, test, error);
    if (search->test == NULL || !run_history_open(&history, search->arena, error))
        return false;
    const bool is_read =
        event_folder_visit(history.folder, (EventVisitor){take_event, end_start, search}, error);
    run_history_close(&history);
    if (is_read && search->best.sighting == NOT_SEEN)
        text_printf(
            error,
            "the last runs in this folder have no test %s; repeat-inspect report shows what failed in them",
            test);
    return error->length == 0;
}

static bool can_start(const RedactedInvocation *invocation, Text *error)
{
    const bool needs_record = invocation->argument_count > 0 || invocation->variables.count > 0;
    if (access(invocation->program, X_OK) != 0)
        text_printf(error, "%s, which had that test, cannot be run: %s", invocation->program,
                    strerror(errno));
    else if (invocation->folder != NULL && access(invocation->folder, X_OK) != 0)
        text_printf(error, "%s, where that test ran, cannot be entered: %s", invocation->folder,
                    strerror(errno));
    else if (needs_record && (invocation->record == NULL || access(invocation->record, R_OK) != 0))
        text_printf(error, "the arguments and variables of %s are kept only for a while after a failure",
                    invocation->program);
    return error->length == 0;
}

void diagnose_last_start(Arena *arena, const char *test, char *const *argv, Text *error)
{
    StartSearch search = {.arena = arena};
    const char *own = own_executable(arena, error);
    if (own == NULL || !find_start(&search, test, error) || !can_start(&search.best.invocation, error))
        return;
    display_error(path_printf(arena, "%s last %s in %s", test,
                              search.best.sighting == SEEN_TO_FAIL ? "failed" : "ran",
                              search.best.invocation.program),
                  ONE_LINE);
    CommandPrefix prefix = {0};
    words_add(arena, &prefix.wrapper, "exec");
    words_add(arena, &prefix.wrapper, own);
    for (; *argv != NULL && strcmp(*argv, "--") != 0; argv++)
        words_add(arena, &prefix.wrapper, *argv);
    words_add(arena, &prefix.wrapper, "--");
    /* Only a shell can read the record. Without its subshell, diagnose keeps this process and its signals. */
    Text line = {0};
    invocation_add_command(&line, &search.best.invocation, &prefix);
    const bool is_subshell = search.best.invocation.record != NULL;
    text_truncate(&line, line.length - is_subshell);
    execl("/bin/sh", "sh", "-c", line.bytes + is_subshell, (char *)NULL);
    text_printf(error, "/bin/sh cannot be run: %s", strerror(errno));
    text_release(&line);
}
