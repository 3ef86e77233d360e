#include "inspect/diagnose/causes/pause_story.h"

#include "inspect/binary/code/pause_sites.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>

enum { STACK_RUNS = 2, MOST_POINTS_LOOKED_UP = 64 };

typedef struct Story {
    Arena *arena;
    Sightings seen; /* in a run with the pauses */
    Sightings points;
} Story;

/* The byte that lies in the line to name. */
static uint32_t offset_in_line(const PauseRule *rule)
{
    return rule->offset - (rule->kind == POINT_AFTER_CALL);
}

static void add_frame(Text *frames, const Sighting *sighting)
{
    text_printf(frames, "%s+0x%" PRIx32 "\t", sighting->path, offset_in_line(&sighting->rule));
}

static SourcePlace place_of_frames(Arena *arena, Text *frames)
{
    const SourcePlace place = place_of_stack(arena, text_string(frames));
    text_release(frames);
    return place;
}

/* The first of a thread's points in the user's code, between two positions; the last if `from` is the later.
 */
static SourcePlace nearest_passed(Arena *arena, Sightings sightings, unsigned thread, size_t from, size_t to)
{
    Text frames = {0};
    const size_t count = from < to ? to - from : from - to;
    for (size_t i = 0, taken = 0; i < count && taken < MOST_POINTS_LOOKED_UP; i++) {
        const Sighting *sighting = &sightings.items[from < to ? from + i : from - 1 - i];
        if (sighting->event == LOGGED_PASS && sighting->rule.thread == thread &&
            sighting->rule.kind != POINT_START && sighting->origin != CODE_INSTALLED) {
            add_frame(&frames, sighting);
            taken++;
        }
    }
    SourcePlace place = place_of_frames(arena, &frames);
    place.caller = NULL;
    return place;
}

static Sighting creation_of(const Story *story, unsigned thread)
{
    VECTOR_EACH (sighting, &story->seen) {
        if (sighting->event == LOGGED_CREATION && sighting->rule.thread == thread)
            return *sighting;
    }
    return (Sighting){.stack = ""};
}

static const char *thread_in_words(const Story *story, unsigned thread)
{
    if (thread == OWN_THREAD)
        return "the test's own thread";
    if (thread == OLDER_THREAD || thread == ANY_OTHER_THREAD)
        return thread == OLDER_THREAD ? "a thread from before the test" : "another thread";
    const Sighting creation = creation_of(story, thread);
    const char *noun = creation.is_process ? "process" : "thread";
    const SourcePlace made = place_of_stack(story->arena, creation.stack);
    if (made.function == NULL)
        return arena_printf(story->arena, "%s %u", noun, thread);
    if (made.file[0] == '\0')
        return arena_printf(story->arena, "%s %u (started in %s)", noun, thread, made.function);
    return arena_printf(story->arena, "%s %u (started at %s:%" PRIu64 ")", noun, thread,
                        path_base_name(made.file), made.line);
}

static const char *callee_of(Arena *arena, const Sighting *pause)
{
    const char *name = NULL;
    Problem problem = {0};
    ElfFile file;
    if (elf_file_open(&file, pause->path, &problem) && space_can_read(&file)) {
        Binary binary;
        AddressSpace space;
        binary_init(&binary, &file);
        space_init(&space, &binary);
        const char *symbol =
            pause_site_callee(&space, pause->rule.offset, pause->rule.kind == POINT_AFTER_CALL);
        const Bytes plain = symbol != NULL ? symbol_source_name(symbol) : (Bytes){0};
        name = plain.size > 0 && (plain.size < 2 || memcmp(plain.start, "_Z", 2) != 0)
                   ? arena_copy(arena, (const char *)plain.start, plain.size)
                   : NULL;
        space_deinit(&space);
        binary_deinit(&binary);
    }
    elf_file_close(&file);
    return name;
}

static const char *moment_of(Arena *arena, const Sighting *pause, const SourcePlace *place)
{
    if (place->module != NULL && strcmp(path_base_name(place->module), path_base_name(pause->path)) != 0)
        return arena_printf(arena, "inside %s, during the call", path_base_name(pause->path));
    if (pause->rule.kind == POINT_BEFORE_ACCESS)
        return "before a memory access";
    if (pause->rule.kind == POINT_BEFORE_ATOMIC)
        return "before an atomic operation";
    const char *when = pause->rule.kind == POINT_AFTER_CALL ? "after" : "before";
    const char *callee = callee_of(arena, pause);
    return callee != NULL ? arena_printf(arena, "%s the call of %s", when, callee)
                          : arena_printf(arena, "%s a call", when);
}

static DecidingPause describe(const Story *story, const Sighting *pause, size_t position)
{
    Arena *arena = story->arena;
    const unsigned thread = pause->rule.thread;
    DecidingPause described = {.thread = thread_in_words(story, thread)};
    if (pause->rule.kind != POINT_START) {
        Text frames = {0};
        add_frame(&frames, pause);
        const char *outer = strchr(pause->stack, '\t');
        text_add(&frames, outer != NULL ? outer + 1 : "");
        described.place = place_of_frames(arena, &frames);
        described.moment = moment_of(arena, pause, &described.place);
    }
    /* The thread is one of a pool, or has yet to reach the user's code. */
    const char *where = pause->rule.kind == POINT_START
                            ? "at its start"
                            : arena_printf(arena, "inside %s", path_base_name(pause->path));
    if (described.place.function == NULL) {
        described.place = nearest_passed(arena, story->seen, thread, position, 0);
        described.moment =
            described.place.function != NULL ? arena_printf(arena, "%s, after it last ran", where) : NULL;
    }
    if (described.place.function == NULL) {
        described.place = nearest_passed(arena, story->points, thread, 0, story->points.count);
        described.moment = arena_printf(arena, "%s, before it runs", where);
    }
    if (described.place.function == NULL) {
        described.place = place_of_stack(arena, creation_of(story, thread).stack);
        described.moment = pause->rule.kind == POINT_START
                               ? "as it starts from the call"
                               : arena_printf(arena, "%s, after its start from the call", where);
    }
    if (described.place.function == NULL) {
        described.place =
            (SourcePlace){.function = pause->rule.kind == POINT_START
                                          ? "code without symbols"
                                          : arena_printf(arena, "%s+0x%" PRIx32, path_base_name(pause->path),
                                                         offset_in_line(&pause->rule)),
                          .file = ""};
        described.moment =
            pause->rule.kind == POINT_START ? where : moment_of(arena, pause, &described.place);
    }
    return described;
}

static bool follows(const Sighting *sighting, const PauseRule *rule)
{
    PauseRule seen = sighting->rule;
    seen.thread =
        rule->thread == ANY_OTHER_THREAD && seen.thread != OWN_THREAD ? ANY_OTHER_THREAD : seen.thread;
    return pause_rule_key(&seen) == pause_rule_key(rule);
}

/* The last pause that the rule made, or else the point as it was listed. */
static Sighting sighting_of(const Story *story, const PauseRule *rule, size_t *position)
{
    for (*position = story->seen.count; *position > 0; --*position) {
        const Sighting *sighting = &story->seen.items[*position - 1];
        if (sighting_is_pause(sighting) && follows(sighting, rule))
            return *sighting;
    }
    VECTOR_EACH (point, &story->points) {
        if (follows(point, rule))
            return (Sighting){.rule = point->rule, .path = point->path, .stack = ""};
    }
    return (Sighting){.rule = *rule,
                      .path = arena_copy(story->arena, rule->module.start, span_length(rule->module)),
                      .stack = ""};
}

static void add_short_place(Text *text, SourcePlace place)
{
    place.file = path_base_name(place.file);
    place_add_text(text, &place, 0);
}

/* False when no other thread was seen to run. */
static bool add_meanwhile(Text *text, const Story *story, const Sighting *pause, size_t position)
{
    for (size_t end = pause->ended_at; end > position; end--) {
        const Sighting *last = &story->seen.items[end - 1];
        if (last->event != LOGGED_PASS || last->rule.thread == pause->rule.thread ||
            last->rule.kind == POINT_START)
            continue;
        const SourcePlace reached =
            nearest_passed(story->arena, story->seen, last->rule.thread, end, position);
        text_printf(text, ", while %s ran", thread_in_words(story, last->rule.thread));
        if (reached.function != NULL) {
            text_add(text, " as far as ");
            add_short_place(text, reached);
        }
        return true;
    }
    return false;
}

static const char *remedy_for(const Symptom *symptom, const PauseRule *last, bool others_ran)
{
    if (strncmp(symptom->message, "deadlock", strlen("deadlock")) == 0)
        return "If the threads wait for each other's locks, take those in the same order everywhere. "
               "Otherwise the event "
               "came before the wait for it began, so prepare for it first, or wait in a loop that checks "
               "for it.";
    if (last->is_stall && !others_ran)
        return "A busy machine can stop a thread for that long. Give the deadline more room or drop the "
               "upper limit, "
               "and do not count on how little time passes between two calls.";
    if (strcmp(symptom->result, "crash") == 0 && strstr(symptom->message, "SIGABRT") == NULL)
        return "Stop or join a thread before you free what it uses, and finish setting data up before "
               "another thread "
               "can see it.";
    if (last->kind == POINT_BEFORE_ACCESS || last->kind == POINT_BEFORE_ATOMIC)
        return "Make the steps around that place one atomic step or guard them with a lock, or have the "
               "other "
               "thread wait until they are done.";
    return "Do not count on which thread gets there first. Wait for the event itself, with a join or a "
           "condition in "
           "place of a sleep, or keep the lock across that place.";
}

Sightings pause_story_watch(const PauseTrial *trial, PauseRules rules)
{
    Runner *runner = trial->study->runner;
    Sightings seen = {0};
    runner->activity = "reading the stacks";
    for (int i = 0; i < STACK_RUNS; i++) {
        const PauseRun run = pause_run(trial, pause_conditions(trial, rules), LOG_STACKS, &runner->arena);
        seen = run.sightings.count > 0 ? run.sightings : seen;
        if (run.outcome != PASSED)
            break;
    }
    return seen;
}

void pause_story_tell(const Study *study, const PauseFinding *finding, Sightings points)
{
    Diagnosis *diagnosis = study->diagnosis;
    Arena *arena = &study->runner->arena;
    const Story story = {arena, finding->seen, points};
    const size_t untold = finding->rules.count > MOST_DECIDING_PAUSES ? finding->rules.count - 1 : 0;
    const PauseRules rules = {.items = finding->rules.items + untold, .count = finding->rules.count - untold};
    Text text = {0};
    bool others_ran = false;
    VECTOR_EACH (rule, &rules) {
        size_t position = 0;
        const Sighting pause = sighting_of(&story, rule, &position);
        const DecidingPause *described =
            vector_add_in(arena, &diagnosis->pauses, describe(&story, &pause, position));
        text_printf(&text, "%s%s was held up %s in ", rule == rules.items ? "" : " Then ", described->thread,
                    described->moment);
        add_short_place(&text, described->place);
        others_ran = add_meanwhile(&text, &story, &pause, position);
        if (!others_ran && !rule->is_stall)
            text_add(&text, ", while the other threads ran on");
        text_add(&text, ".");
        diagnosis->place = described->place;
    }

    const Experiment *paused = &study->of[PAUSE_AT_THE_PLACE];
    if (untold > 0)
        text_printf(&text, " Pauses at %zu other places came before, and could not be spared.", untold);
    text_printf(&text, " That makes it fail %s.",
                count_all_failed(paused->count) ? "every time" : "far more often");
    if (finding->sufficient < rules.items[0].length)
        text_printf(&text, " %" PRId64 " ms can be enough.", finding->sufficient / MILLISECOND);
    text_printf(&text, " No pause lasts over %" PRId64 " ms.", rules.items[0].length / MILLISECOND);
    const char *words = text_string(&text);
    diagnosis->explanation = arena_printf(arena, "%c%s", toupper((unsigned char)words[0]), words + 1);
    diagnosis->remedy = remedy_for(&paused->symptom, &rules.items[rules.count - 1], others_ran);
    text_release(&text);
}
