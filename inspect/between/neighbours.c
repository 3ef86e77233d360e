#include "inspect/between/neighbours.h"

#include "inspect/lib/event_files.h"
#include "inspect/lib/noted_start.h"
#include "inspect/lib/paths.h"
#include "inspect/lib/workspace.h"
#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/base/span.h"
#include "preload/contract/run_notes.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct Reader {
    Arena *arena;
    Neighbours all;
    Table(Neighbour) by_start;   /* so that a test which the driver repeats counts once */
    Table(Neighbour) by_mark;    /* the driver's, which all processes of its test have */
    Table(Neighbour) by_program; /* as an event file names it */
    Neighbour *current;          /* whose events are being read; may be NULL */
    NeighbourTest seen;
} Reader;

static Key key_of_program(const char *path, Digest arguments)
{
    return key_mix(key_of(path), key_of(arguments.text));
}

/* meson gives these new values in each start. */
static Key key_of_start(const Invocation *invocation)
{
    Key key = key_of(invocation->folder);
    VECTOR_EACH (word, &invocation->command)
        key = key_mix(key, key_of(*word));
    VECTOR_EACH (entry, &invocation->environment) {
        if (plain_after(*entry, "MALLOC_PERTURB_=") == NULL && plain_after(*entry, "MESON_TEST_") == NULL)
            key = key_mix(key, key_of(*entry));
    }
    return key;
}

static Neighbour *add_neighbour(Reader *reader, NotedStart start)
{
    Arena *arena = reader->arena;
    const DriverTerms terms =
        driver_terms_read(arena, invocation_variable(&start.invocation, VARIABLE_DRIVER_TERMS));
    invocation_remove_ours(arena, &start.invocation);
    const Key key =
        key_mix(key_of_start(&start.invocation), terms.declarations != NULL ? key_of(terms.declarations) : 0);
    Neighbour *neighbour = table_get(&reader->by_start, key, arena);
    if (neighbour->name != NULL)
        return neighbour;
    *neighbour =
        (Neighbour){.name = start.name,
                    .path = start.path,
                    .invocation = start.invocation,
                    .terms = terms,
                    .declarations = declarations_read(arena, terms.declarations),
                    .has_parallel_driver = terms.driver == DRIVER_CTEST || terms.driver == DRIVER_MESON,
                    .position = reader->all.count};
    vector_add_in(arena, &reader->all, neighbour);
    return neighbour;
}

static void take_note(void *context, RunNote note)
{
    Reader *reader = context;
    NotedStart start;
    if ((note.kind != NOTE_INVOCATION && note.kind != NOTE_TEST_COMMAND) ||
        !noted_start_read(reader->arena, note, &start))
        return;
    const char *mark = invocation_variable(&start.invocation, VARIABLE_DRIVER_TEST);
    Neighbour *neighbour = mark != NULL ? table_find(&reader->by_mark, key_of(mark)) : NULL;
    if (neighbour == NULL) {
        neighbour = add_neighbour(reader, start);
    } else {
        neighbour->program_name = start.name;
        neighbour->path = start.path;
    }
    if (note.kind == NOTE_TEST_COMMAND && mark != NULL)
        table_add(&reader->by_mark, key_of(mark), neighbour);
    const Words command = start.invocation.command;
    const Key program = key_of_program(
        start.path, command.count > 1 ? digest_of_words(command.items + 1, command.count - 1) : (Digest){0});
    if (table_find(&reader->by_program, program) == NULL)
        table_add(&reader->by_program, program, neighbour);
}

const NeighbourTest *neighbour_learn_test(Arena *arena, Neighbour *neighbour, const NeighbourTest *seen)
{
    NeighbourTest *test = table_get(&neighbour->tests_by_id, key_of(seen->id), arena);
    if (test->id != NULL)
        return test;
    *test = (NeighbourTest){arena_string(arena, seen->id), arena_string(arena, seen->unit),
                            arena_string(arena, seen->program), arena_string(arena, seen->program_name)};
    vector_add_in(arena, &neighbour->tests, test);
    return test;
}

static void take_event(void *context, const Event *event)
{
    Reader *reader = context;
    if (event->kind == EVENT_RUN_STARTED) {
        const StartEvent *start = &event->start;
        reader->current =
            table_find(&reader->by_program, key_of_program(start->program, start->argument_digest));
        reader->seen = (NeighbourTest){.program = arena_string(reader->arena, start->program),
                                       .program_name = arena_string(reader->arena, start->name)};
    }
    Neighbour *neighbour = reader->current;
    if (neighbour == NULL)
        return;
    if (neighbour->began == 0 || (event->time > 0 && event->time < neighbour->began))
        neighbour->began = event->time;
    if (event->time > neighbour->ended)
        neighbour->ended = event->time;
    neighbour->has_failed |= event->kind == EVENT_ISSUE_RECORDED && event->test.is_counted;
    if (event->kind == EVENT_TEST_STARTED) {
        reader->seen.id = event->test.id;
        reader->seen.unit = event->unit;
        neighbour_learn_test(reader->arena, neighbour, &reader->seen);
    }
}

bool neighbour_awaits(const Neighbour *later, const Neighbour *earlier)
{
    VECTOR_EACH (awaited, &later->awaited) {
        if (*awaited == earlier)
            return true;
    }
    return false;
}

static void await(Arena *arena, Neighbour *later, Neighbour *earlier)
{
    if (later != earlier && !neighbour_awaits(later, earlier))
        vector_add_in(arena, &later->awaited, earlier);
}

/* The log of the test `x` or `x.sh` is x.log. */
static bool lists_log_of(Span words, const Neighbour *neighbour)
{
    const Words command = neighbour->invocation.command;
    const char *test = path_base_name(command.items[command.count - 1]);
    while (!span_is_empty(words)) {
        const Span word = span_trim(span_take_until(&words, ' '));
        const char *slash = memrchr(word.start, '/', span_length(word));
        const char *stem = slash != NULL ? slash + 1 : word.start;
        const ptrdiff_t length = word.end - stem - (ptrdiff_t)strlen(".log");
        if (length > 0 && plain_after(stem + length, ".log") != NULL &&
            strncmp(stem, test, (size_t)length) == 0 && (test[length] == '\0' || test[length] == '.'))
            return true;
    }
    return false;
}

static bool are_in_one_harness(const Neighbour *first, const Neighbour *second)
{
    return first->terms.driver == second->terms.driver &&
           (first->terms.driver == DRIVER_AUTOMAKE
                ? strcmp(first->invocation.folder, second->invocation.folder) == 0
                : first->terms.process == second->terms.process);
}

/* Under automake, the order of two tests is declared as a rule between their logs. */
static void read_makefile(Arena *arena, Neighbours all, Neighbour *neighbour, const char *makefile)
{
    neighbour->has_parallel_driver =
        strstr(makefile, "\nTEST_SUITE_LOG") != NULL && strstr(makefile, "\n.NOTPARALLEL") == NULL;
    for (Span rest = span_of(makefile); !span_is_empty(rest);) {
        Span line = span_take_until(&rest, '\n');
        if (*line.start == '\t' || *line.start == '#' ||
            !lists_log_of(span_take_until(&line, ':'), neighbour))
            continue;
        /* A variable may stand for any log. */
        neighbour->declarations.runs_alone |= memmem(line.start, span_length(line), "LOG", 3) != NULL ||
                                              memmem(line.start, span_length(line), ".log)", 5) != NULL;
        VECTOR_EACH (other, &all) {
            if (are_in_one_harness(neighbour, *other) && lists_log_of(line, *other))
                await(arena, neighbour, *other);
        }
    }
}

static void read_makefiles(Arena *arena, Neighbours all)
{
    Text makefile = {0};
    const char *folder = "";
    VECTOR_EACH (neighbour, &all) {
        if ((*neighbour)->terms.driver != DRIVER_AUTOMAKE)
            continue;
        if (strcmp(folder, (*neighbour)->invocation.folder) != 0) {
            folder = (*neighbour)->invocation.folder;
            text_truncate(&makefile, 0);
            text_add_file(&makefile, path_join(arena, folder, "Makefile"));
            for (char *at = makefile.bytes; at != NULL && (at = strstr(at, "\\\n")) != NULL;)
                at[0] = at[1] = ' ';
        }
        read_makefile(arena, all, *neighbour, text_string(&makefile));
    }
    text_release(&makefile);
}

static void find_awaited(Arena *arena, Neighbours all)
{
    read_makefiles(arena, all);
    VECTOR_EACH (later, &all) {
        VECTOR_EACH (name, &(*later)->declarations.depends) {
            VECTOR_EACH (earlier, &all) {
                if ((*earlier)->declarations.name != NULL &&
                    strcmp((*earlier)->declarations.name, *name) == 0)
                    await(arena, *later, *earlier);
            }
        }
    }
    VECTOR_EACH (later, &all) {
        for (size_t i = 0; i < (*later)->awaited.count; i++) {
            const Neighbour *earlier = (*later)->awaited.items[i];
            for (size_t j = 0; j < earlier->awaited.count; j++)
                await(arena, *later, earlier->awaited.items[j]);
        }
    }
}

/* The test program says more than a digest of arguments, and than a wrapper unless others run it too. */
static void name_after_programs(Neighbours all)
{
    Table(size_t) uses = {0};
    Arena arena = {0};
    VECTOR_EACH (each, &all) {
        if ((*each)->program_name != NULL)
            ++*table_get(&uses, key_of((*each)->program_name), &arena);
    }
    VECTOR_EACH (each, &all) {
        if ((*each)->program_name != NULL &&
            (*table_find(&uses, key_of((*each)->program_name)) == 1 || strchr((*each)->name, '@') != NULL))
            (*each)->name = (*each)->program_name;
    }
    table_release(&uses);
    arena_release(&arena);
}

Neighbours neighbours_read(Arena *arena, const char *events)
{
    Reader reader = {.arena = arena};
    Text unwanted = {0};
    run_notes_read(arena, events, take_note, &reader);
    event_folder_visit(events, (EventVisitor){.take = take_event, .context = &reader}, &unwanted);
    text_release(&unwanted);
    table_release(&reader.by_start);
    table_release(&reader.by_mark);
    table_release(&reader.by_program);
    name_after_programs(reader.all);
    find_awaited(arena, reader.all);
    return reader.all;
}

void neighbours_release(Neighbours neighbours)
{
    VECTOR_EACH (neighbour, &neighbours)
        table_release(&(*neighbour)->tests_by_id);
}

static bool are_unordered(const Neighbour *first, const Neighbour *second)
{
    return first->has_parallel_driver && second->has_parallel_driver && are_in_one_harness(first, second) &&
           !neighbour_awaits(first, second) && !neighbour_awaits(second, first);
}

/* Only ctest moves a test that runs alone to wherever it fits. */
bool neighbours_have_free_order(const Neighbour *first, const Neighbour *second)
{
    return are_unordered(first, second) &&
           (first->terms.driver == DRIVER_CTEST ||
            !(first->declarations.runs_alone || second->declarations.runs_alone));
}

bool neighbours_may_overlap(const Neighbour *first, const Neighbour *second)
{
    if (!first->has_parallel_driver || !second->has_parallel_driver)
        return first->began < second->ended && second->began < first->ended;
    /* Two tests that need one fixture do run side by side, within one setup. */
    Declarations own = first->declarations;
    own.fixtures = (Words){0};
    return are_unordered(first, second) && declarations_allow_overlap(&own, &second->declarations);
}

bool neighbours_fit_in_one_trial(const Neighbour *first, const Neighbour *second)
{
    const char *setup = first->declarations.setup;
    return (setup != NULL && second->declarations.setup != NULL &&
            strcmp(setup, second->declarations.setup) == 0) ||
           declarations_allow_overlap(&(Declarations){.fixtures = first->declarations.fixtures},
                                      &(Declarations){.fixtures = second->declarations.fixtures});
}
