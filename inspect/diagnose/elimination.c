#include "inspect/diagnose/elimination.h"

#include "inspect/diagnose/process_setup.h"
#include "inspect/drivers/listing.h"
#include "preload/contract/surroundings.h"

#include <errno.h>
#include <inttypes.h>

enum { AMPLE_RUNS = 300, AMPLE_RUNS_THAT_FAIL = 30, LOCALES_OF_ANY_SYSTEM = 2, MOST_NAMED_STAGES = 8 };

/* What a trait means, and what it leaves open however many runs pass. */
typedef struct TraitWords {
    Trait trait;
    const char *does;
    const char *untried;
    const char *advice;
} TraitWords;

static const TraitWords trait_words[] = {
    {TRAIT_THREADS, "starts threads", "every order in which its threads can run",
     "Look for data that its threads share, as ThreadSanitizer does."},
    {TRAIT_CHILDREN, "starts processes", "random numbers in the programs that it executes",
     "Look at what its processes do, and whether it waits for them."},
    {TRAIT_SLEEPS, "sleeps or waits with a time limit", "stalls of seconds",
     "Look for a sleep that stands in for waiting on an event."},
    {TRAIT_OUTSIDE, "uses sockets or a name server", "a slow or failing network",
     "Look at the servers that it talks to."},
    {TRAIT_PROCESS_ID, "asks for its process ID", "other ranges of process IDs",
     "Look at what it makes of that ID."},
    {TRAIT_WALL_CLOCK, "reads the wall clock", "a clock that is set back", NULL},
    {TRAIT_TIMER, "measures time", NULL, NULL},
    {TRAIT_DRAWS, "draws random numbers", NULL, NULL},
    {TRAIT_FILES, "uses files or ports", "other file systems and a full disk", NULL},
};

static void add_list(Text *text, Words items, const char *separator, const char *last_separator)
{
    for (size_t i = 0; i < items.count; i++)
        text_printf(text, "%s%s",
                    i == 0                ? ""
                    : i + 1 < items.count ? separator
                                          : last_separator,
                    items.items[i]);
}

static bool side_study_had(const Study *study, Outcome outcome)
{
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++) {
        if (study->of[i].is_side_study && share_of(study->of[i].count, outcome) > 0)
            return true;
    }
    return false;
}

/* These do only what a real machine could, so a failure in one counts even if it did not come back. */
static Count count_screenings(const Study *study)
{
    static const size_t screenings[] = {AFTER_EACH_EARLIER_TEST, OTHER_SECONDS, CLOCK_TURNS,
                                        OTHER_ENVIRONMENTS, OTHER_DATES};
    Count sum = {0};
    for (size_t i = 0; i < COUNT_OF(screenings); i++) {
        sum.runs += study->of[screenings[i]].count.runs;
        sum.failures += study->of[screenings[i]].count.failures;
    }
    return sum;
}

static void conclude_always_fails(const Study *study, Confidence confidence)
{
    Runner *runner = study->runner;
    Text remedy = {0};
    Text tool = {0};
    const TraceEntry *last = trace_last_use(study->diagnosis->trace);
    if (last != NULL && last->kind == TRACE_READ && last->number == ENOENT) {
        text_printf(&remedy, "The last file that it looked for, %s, is missing. ", last->name);
        confidence = confidence < CONFIDENCE_MEDIUM ? confidence : CONFIDENCE_MEDIUM;
    }
    if (driver_add_command(&tool, runner->request.command[0])) {
        text_add(&remedy, "Its build tool may give it a folder and variables that it lacks here, so run "
                          "`repeat-inspect diagnose ");
        text_add_shell_word(&remedy, runner->target);
        text_printf(&remedy, " -- %s`. If it fails there too, mend the test or the code.",
                    text_string(&tool));
        confidence = CONFIDENCE_LOW;
    } else {
        text_add(
            &remedy,
            "Mend the test or the code. If it passes in your build, that may set its folder and variables, "
            "so give the build's command after the --, as in `ctest -R NAME`.");
    }
    study_conclude(study, CAUSE_ALWAYS_FAILS, confidence, "It failed in every run, so it is not flaky here.",
                   arena_string(&runner->arena, text_string(&remedy)));
    text_release(&remedy);
    text_release(&tool);
}

static void list_untried(const Study *study, uint64_t fresh_runs)
{
    Arena *arena = &study->runner->arena;
    Words *untried = &study->diagnosis->untried;
    for (const TraitWords *words = trait_words; words < trait_words + COUNT_OF(trait_words); words++) {
        if ((study->traits & words->trait) != 0 && words->untried != NULL)
            words_add(arena, untried, words->untried);
    }
    if ((study->traits & TRAIT_DRAWS) != 0)
        words_printf(arena, untried, "random input beyond that of %" PRIu64 " runs", fresh_runs);
    if (!process_can_fix_addresses())
        words_add(arena, untried, "fixed addresses, which this system forbids");
    if (study->diagnosis->lacks_valgrind)
        words_add(arena, untried, "valgrind, which could not be run");
    if (surroundings_distinct_locales(arena).count <= LOCALES_OF_ANY_SYSTEM)
        words_add(arena, untried, "other locales, as none are installed");
    words_add(arena, untried, "other machines, compilers and libraries");
}

static void add_traits(const Study *study, Text *text, Text *remedy)
{
    Words does = {0};
    for (const TraitWords *words = trait_words; words < trait_words + COUNT_OF(trait_words); words++) {
        if ((study->traits & words->trait) == 0)
            continue;
        words_add(&study->runner->arena, &does, words->does);
        if (words->advice != NULL)
            text_printf(remedy, "%s ", words->advice);
    }
    text_add(text, does.count > 0
                       ? " It "
                       : " It was seen to use no threads, processes, clocks, files or random numbers");
    add_list(text, does, ", ", " and ");
    text_add(text, ".");
    if (study->diagnosis->false_draw_leads > 0 && (study->traits & TRAIT_DRAWS) != 0)
        text_add(text, " The random numbers of a run that failed did not make it fail again.");
}

static void conclude_unknown(const Study *study, Count all)
{
    Arena *arena = &study->runner->arena;
    Text text = {0};
    Text remedy = {0};
    if (study->runner->never_ended)
        text_add(&text, "No run of it ended within the time limit, so it is slow or it hangs.");
    else if (all.failures == 0)
        text_add(&text, "It has failed before, but no run here met that failure again.");
    else
        text_printf(&text, "It failed in %" PRIu64 " of %" PRIu64 " runs, and no experiment showed why.",
                    all.failures, all.runs);
    add_traits(study, &text, &remedy);
    text_add(&remedy, study->diagnosis->is_out_of_time
                          ? "Diagnose it again with a longer --limit or --duration."
                          : "More --attempts let a weaker effect show.");
    study_conclude(study, CAUSE_UNKNOWN, CONFIDENCE_LOW, arena_string(arena, text_string(&text)),
                   arena_string(arena, text_string(&remedy)));
    text_release(&text);
    text_release(&remedy);
}

void conclude_by_elimination(const Study *study)
{
    Diagnosis *diagnosis = study->diagnosis;
    const Count all = study_total(study);
    const Count screened = count_screenings(study);
    uint64_t fresh_runs = all.runs;
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++)
        fresh_runs -= study->of[i].conditions.repetition == FOR_A_SECOND ? study->of[i].count.runs : 0;
    const bool has_failed_before = (study->traits & SIGN_FAILED_BEFORE) != 0;
    const size_t unfinished = diagnosis->untried.count;
    diagnosis->is_out_of_time = unfinished > 0;
    /* No number of passes shows that a test has no fault, so `stable` is never of high confidence. */
    if (all.failures + screened.failures == 0 && !has_failed_before && !study->runner->never_ended)
        study_conclude(study, CAUSE_STABLE, fresh_runs >= AMPLE_RUNS ? CONFIDENCE_MEDIUM : CONFIDENCE_LOW,
                       "No experiment made it fail reliably. It may still have a rarer fault.", NULL);
    else if (count_all_failed(all) && !study->runner->never_ended)
        conclude_always_fails(study, all.runs >= AMPLE_RUNS_THAT_FAIL && !side_study_had(study, PASSED) &&
                                             (study->traits & TRAITS_OF_CHANCE) == 0
                                         ? CONFIDENCE_HIGH
                                         : CONFIDENCE_MEDIUM);
    else
        conclude_unknown(
            study, (Count){.runs = all.runs + screened.runs, .failures = all.failures + screened.failures});
    if (diagnosis->cause != CAUSE_ALWAYS_FAILS)
        list_untried(study, fresh_runs);
    Text text = {0};
    text_add(&text, diagnosis->explanation);
    const Experiment *again = &study->of[AGAIN_WITH_MEMORY];
    if (again->is_side_study && again->count.failures > 0 && count_all_failed(again->count))
        text_add(&text,
                 " It failed when it was run twice in one process, which matters only if you do that.");
    if (diagnosis->is_out_of_time) {
        diagnosis->confidence = CONFIDENCE_LOW;
        text_add(&text, " The time ran out before all experiments were made.");
    }
    if (diagnosis->untried.count > 0) {
        text_add(&text, " Not tried: ");
        const size_t unnamed = unfinished > MOST_NAMED_STAGES ? unfinished : 0;
        if (unnamed > 0)
            text_printf(&text, "%zu kinds of experiment%s", unnamed,
                        diagnosis->untried.count > unnamed ? "; " : "");
        add_list(
            &text,
            (Words){.items = diagnosis->untried.items + unnamed, .count = diagnosis->untried.count - unnamed},
            "; ", "; ");
        text_add(&text, ".");
    }
    diagnosis->explanation = arena_string(&study->runner->arena, text_string(&text));
    text_release(&text);
}
