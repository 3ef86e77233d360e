#include "inspect/diagnose/causes/random.h"

#include "inspect/diagnose/causes/readings.h"
#include "inspect/diagnose/causes/timing.h"

#include <string.h>

enum {
    RUNS_PER_ROUND = 50, /* a bad input is often rare, and one run of each is enough */
    RUNS_BETWEEN_SNAPSHOTS = 25,
    PAUSED_RUNS = 6,
    REPLAYS = 2,
    MOST_FALSE_LEADS = 3,
    MOST_VARYING_SEEDS = 8,
    MOST_SITES_TRIED = 12,
    TRIES_FOR_A_SITE = 4,
    MOST_SHOWN_VALUES = 6,
};

static const char remedy[] = "Look at that input, which the command below replays. Mend the code for it, or "
                             "keep the test from drawing "
                             "it if it is not valid. A fixed seed would only hide it.";

static bool is_draw(const TraceEntry *entry)
{
    return entry->kind == TRACE_DRAW || entry->kind == TRACE_GENERATED;
}

static const TraceEntry *first_at(Trace trace, TraceKind kind, int site)
{
    VECTOR_EACH (entry, &trace) {
        if (entry->kind == kind && entry->number == site)
            return entry;
    }
    return NULL;
}

static Trace trace_under(const Study *study, Conditions conditions)
{
    conditions.is_traced = true;
    study->runner->activity = "tracing";
    runner_run(study->runner, &conditions);
    return runner_read_trace(study->runner);
}

static bool seed_differs(const TraceEntry *seed, Trace other)
{
    const TraceEntry *again = first_at(other, TRACE_SEED, seed->number);
    return again != NULL && strcmp(again->value, seed->value) != 0;
}

static void add_varying_seed(Runner *runner, int site)
{
    runner->varying_seeds = arena_printf(&runner->arena, "%s%s%d", runner->varying_seeds,
                                         runner->varying_seeds[0] != '\0' ? "," : "", site);
}

/* Only seeds that differ between runs are replaced, or a test would be given input that it never gets. */
static void sort_seeds(Study *study)
{
    enum { ANOTHER_DAY = 100003 };
    const Conditions now = {.chaos = "clock", .clock_at = time(NULL), .draws = 1};
    Conditions later = now;
    later.clock_at += ANOTHER_DAY;
    const Trace first = trace_under(study, now);
    const Trace second = trace_under(study, now);
    const Trace third = trace_under(study, later);
    size_t varying = 0;
    VECTOR_EACH (entry, &first) {
        if (entry->kind != TRACE_SEED || entry != first_at(first, TRACE_SEED, entry->number))
            continue;
        if (!seed_differs(entry, second) && seed_differs(entry, third))
            study->traits |= SIGN_SEEDS_FROM_SECONDS;
        if ((seed_differs(entry, second) || seed_differs(entry, third)) && varying++ < MOST_VARYING_SEEDS)
            add_varying_seed(study->runner, entry->number);
    }
}

void random_take_control(Study *study)
{
    const Trace trace = study->diagnosis->trace;
    if ((study->traits & TRAIT_DRAWS) == 0)
        return;
    if (trace_has(trace, TRACE_SEED))
        sort_seeds(study);
    study->runner->decides_draws = true;
    if (!trace_has(trace, TRACE_DRAW) && study->runner->varying_seeds[0] == '\0')
        study->traits &= ~(unsigned)TRAIT_DRAWS;
}

static Conditions drawing(uint64_t draws)
{
    return (Conditions){.draws = draws, .fixes_draws = true};
}

/* Whether the test gets through when only this site gives other values. */
static bool site_matters(const Study *study, Conditions failing, int site)
{
    for (int i = 0; i < TRIES_FOR_A_SITE; i++) {
        conditions_set(&failing, VARIABLE_OTHER_DRAWS, arena_printf(&study->runner->arena, "%d:%d", site, i));
        if (study_screen(study, OTHER_VALUES_AT_A_SITE, failing) == PASSED)
            return true;
    }
    return false;
}

static bool is_last_at_its_site(Trace trace, const TraceEntry *entry)
{
    const TraceEntry *end = trace.items + trace.count;
    const TraceEntry *later = entry + 1;
    while (later < end && !(is_draw(later) && later->number == entry->number))
        later++;
    return later == end;
}

/* The last draw of the latest site that matters. Failing that, the last of all. NULL if there is none. */
static const TraceEntry *find_draw(const Study *study, Conditions failing, Trace trace)
{
    const Nanoseconds ends = clock_now() + study->runner->request.duration;
    const TraceEntry *sites[MOST_SITES_TRIED];
    size_t count = 0;
    for (size_t i = trace.count; i-- > 0 && count < MOST_SITES_TRIED;) {
        if (is_draw(&trace.items[i]) && is_last_at_its_site(trace, &trace.items[i]))
            sites[count++] = &trace.items[i];
    }
    for (size_t i = 0; count > 1 && i < count && clock_now() < ends; i++) {
        if (site_matters(study, failing, sites[i]->number))
            return sites[i];
    }
    return count > 0 ? sites[0] : NULL;
}

static void add_place(Text *text, const SourcePlace *place)
{
    if (place->function == NULL)
        return;
    text_add(text, " in ");
    place_add_text(text, place, 0);
}

static void add_values(Text *text, Trace trace, const TraceEntry *last)
{
    const TraceEntry *latest[MOST_SHOWN_VALUES];
    size_t count = 0;
    VECTOR_EACH (entry, &trace) {
        /* In a very long run the later draws have no values. */
        if (is_draw(entry) && entry->value[0] == '\0')
            return;
        if (entry->kind == last->kind && entry->number == last->number)
            latest[count++ % MOST_SHOWN_VALUES] = entry;
    }
    if (count > MOST_SHOWN_VALUES) {
        text_printf(text, " A run that failed drew %zu times there, and last %s.", count, last->value);
        return;
    }
    text_add(text, " A run that failed drew ");
    for (size_t i = 0; i < count; i++)
        text_printf(text, "%s%s", latest[i]->value, i + 1 < count ? ", " : " there.");
}

static const TraceEntry *last_before(Trace trace, const TraceEntry *end, TraceKind kind)
{
    const TraceEntry *last = NULL;
    for (const TraceEntry *entry = trace.items; entry != end; entry++)
        last = entry->kind == kind ? entry : last;
    return last;
}

static SourcePlace place_of(const Study *study, Trace trace, const TraceEntry *entry)
{
    return place_of_stack(&study->runner->arena, first_at(trace, entry->kind, entry->number)->stack);
}

/* Sets the source and the place, and adds sentences on them. False if the trace shows no draw or seed. */
static bool name_source(const Study *study, Conditions failing, Text *text)
{
    Diagnosis *diagnosis = study->diagnosis;

    const Trace trace = trace_under(study, failing);
    const TraceEntry *draw = find_draw(study, failing, trace);
    const TraceEntry *end = draw != NULL ? draw : trace.items + trace.count;
    const TraceEntry *seed =
        draw == NULL || draw->kind == TRACE_GENERATED ? last_before(trace, end, TRACE_SEED) : NULL;
    const TraceEntry *source = draw != NULL ? draw : seed;
    if (source == NULL)
        return false;
    diagnosis->source = source->name;
    diagnosis->place = place_of(study, trace, source);
    text_printf(text, draw != NULL ? " It draws from %s" : " It gives a seed to %s", source->name);
    add_place(text, &diagnosis->place);
    if (draw != NULL && seed != NULL) {
        const SourcePlace seeded = place_of(study, trace, seed);
        text_printf(text, ", after %s was seeded with %s", seed->name, seed->value);
        add_place(text, &seeded);
    }
    text_add(text, ".");
    if (draw != NULL)
        add_values(text, trace, draw);
    return true;
}

/* Input that only decides how long a thread sleeps or works is no bad input, but the way to a race. */
static bool pauses_matter(const Study *study, const Experiment *failing, const Experiment *passing)
{
    Experiment *paused = &study->of[INPUT_UNDER_PAUSES];
    for (int run = 0; run < PAUSED_RUNS && (study->traits & (TRAIT_THREADS | TRAIT_CHILDREN)) != 0; run++) {
        const Experiment *usual = run % 2 == 0 ? failing : passing;
        Conditions conditions = usual->conditions;
        conditions.chaos = conditions.clock_at != 0 ? "sched,clock" : "sched";
        paused->symptom = (Symptom){0};
        const Outcome outcome = study_screen(study, INPUT_UNDER_PAUSES, conditions);
        if (usual == failing ? outcome == PASSED
                             : outcome == FAILED && symptoms_agree(&paused->symptom, &failing->symptom))
            return true;
    }
    return false;
}

/* From WITH_SUSPECT, which fails, and WITHOUT_SUSPECT. */
static bool conclude(const Study *study, Text *explanation)
{
    Diagnosis *diagnosis = study->diagnosis;
    const Experiment failing = study->of[WITH_SUSPECT];
    const Experiment passing = study->of[WITHOUT_SUSPECT];
    const bool is_race = pauses_matter(study, &failing, &passing);
    if (is_race)
        text_add(
            explanation,
            " Pauses of its threads change the outcome too, so look for a race if that input is harmless.");
    const Design design = {.cause = CAUSE_RANDOM,
                           .explanation = arena_string(&study->runner->arena, text_string(explanation)),
                           .remedy = remedy};
    text_release(explanation);
    if (is_race) {
        const char *source = diagnosis->source;
        const SourcePlace place = diagnosis->place;
        diagnosis->source = NULL;
        diagnosis->place = (SourcePlace){0};
        runner_begin_slice(study->runner, study->runner->request.duration);
        if (timing_search(study))
            return true;
        diagnosis->source = source;
        diagnosis->place = place;
        study->of[WITH_SUSPECT] = failing;
        study->of[WITHOUT_SUSPECT] = passing;
    }
    study_conclude_from(study, &study->of[WITH_SUSPECT], &study->of[WITHOUT_SUSPECT], &design);
    const bool is_unchecked = study->runner->has_left_out_runs && (study->traits & TRAIT_THREADS) != 0;
    if ((is_race || is_unchecked) && diagnosis->confidence == CONFIDENCE_HIGH)
        diagnosis->confidence = CONFIDENCE_MEDIUM;
    return true;
}

bool random_conclude_from_seconds(const Study *study)
{
    const Trace all = readings_list(study, study->of[WITH_SUSPECT].failing_conditions);
    const Trace readings = readings_distinct(study, all, TRACE_WALL_READING);
    study->diagnosis->source = "the clock";
    if (readings.count == 1)
        study->diagnosis->place = place_of_stack(&study->runner->arena, readings.items[0].stack);
    Text text = {0};
    text_add(&text, "It takes a seed from the clock, so every run within one second has the same outcome.");
    return conclude(study, &text);
}

static bool fails_again(const Study *study, uint64_t draws, int times)
{
    while (times > 0 && study_screen(study, REPLAYED_INPUTS, drawing(draws)) == FAILED)
        times--;
    return times == 0;
}

static bool draws_decide(const Study *study, uint64_t failing, uint64_t passing)
{
    if (!fails_again(study, failing, REPLAYS))
        return false;
    Experiment *control =
        study_design(study, WITHOUT_SUSPECT, "alone, with the input of a run that passed", drawing(passing));
    Experiment *suspect =
        study_design(study, WITH_SUSPECT, "alone, with the input of a run that failed", drawing(failing));
    return study_confirm(study, suspect, control) && outcome_gained(suspect) == FAILED;
}

static bool conclude_from_draws(const Study *study)
{
    Text text = {0};
    text_add(&text, "Random input decides its outcome: the same values always give the same result.");
    if (!name_source(study, study->of[WITH_SUSPECT].conditions, &text)) {
        study->diagnosis->source = "the framework's seed";
        text_add(&text, " They follow from the seed that its framework draws.");
    }
    return conclude(study, &text);
}

static bool follow(const Study *study, Experiment *experiment)
{
    const uint64_t failing = experiment->failing_draws;
    const uint64_t passing = study->of[ALONE].passing_draws;
    if (failing == 0 || passing == 0)
        return false;
    const bool decides = draws_decide(study, failing, passing);
    experiment->failing_draws = 0;
    study->diagnosis->false_draw_leads += !decides;
    return decides;
}

static bool has_given_up(const Study *study)
{
    return study->diagnosis->false_draw_leads >= MOST_FALSE_LEADS;
}

bool random_follow_failures(const Study *study)
{
    for (Experiment *experiment = study->of; experiment < study->of + EXPERIMENT_COUNT; experiment++) {
        /* A disturbance that keeps making it fail is the likelier reason. */
        if (!experiment->is_side_study && experiment->count.failures == 1 &&
            experiment != &study->of[ALONE]) {
            const unsigned before = study->diagnosis->false_draw_leads;
            if (!has_given_up(study) && follow(study, experiment))
                return conclude_from_draws(study);
            study->diagnosis->false_draw_leads = before;
        }
    }
    return !has_given_up(study) && follow(study, &study->of[ALONE]) && conclude_from_draws(study);
}

/* True when one of the inputs has been shown to decide. */
static bool search(const Study *study, uint64_t most_runs)
{
    for (; most_runs > 0 && !has_given_up(study) && !study_is_overdue(study); most_runs--) {
        experiment_run(study->runner, &study->of[ALONE]);
        if (follow(study, &study->of[ALONE]))
            return true;
    }
    return false;
}

/* What main() has drawn is the same in every attempt from a snapshot. */
static bool draws_in_the_test(Trace trace)
{
    bool has_begun = false;
    VECTOR_EACH (entry, &trace) {
        has_begun |= entry->kind == TRACE_TEST;
        if (has_begun && (entry->kind == TRACE_DRAW || entry->kind == TRACE_SEED))
            return true;
    }
    return false;
}

/* New processes take turns with attempts from a snapshot, which are many times as fast. */
bool random_try_inputs(const Study *study)
{
    Experiment *many = &study->of[MANY_INPUTS];
    const uint64_t rounds = study_rounds(study);
    for (uint64_t done = 0;
         done < RUNS_PER_ROUND * rounds && !has_given_up(study) && !study_is_overdue(study);
         done += RUNS_BETWEEN_SNAPSHOTS) {
        if (search(study, RUNS_BETWEEN_SNAPSHOTS))
            return conclude_from_draws(study);
        if (many->count.failures > 0 || study_is_overdue(study) || !study_gains_from_snapshots(study) ||
            !draws_in_the_test(study->diagnosis->trace))
            continue;
        experiment_run(study->runner, many);
        if (follow(study, many))
            return conclude_from_draws(study);
    }
    return false;
}

/* In these runs a reading shows a made-up time, so their outcomes are not the test's own. */
static bool reading_decides(const Study *study)
{
    Experiment *screening = study_design(study, READING_AS_A_SEED, NULL, (Conditions){0});
    const double rate = share_of(study_total(study), FAILED);
    for (uint64_t left = runs_to_see(rate < 0.5 ? rate : 1 - rate);
         left > 0 && !count_is_mixed(screening->count) && !study_is_overdue(study); left--)
        experiment_run(study->runner, screening);
    const uint64_t failing = screening->failing_draws;
    if (!count_is_mixed(screening->count) || !draws_decide(study, failing, screening->passing_draws))
        return false;
    /* The next draws are the next milliseconds. If those fail too, the time itself matters. */
    for (uint64_t step = 1; step <= CONFIRMING_ROUNDS; step++) {
        if (!fails_again(study, failing + step, 1))
            return !study->runner->has_left_out_runs;
    }
    return false;
}

static bool try_reading_as_seed(const Study *study, const TraceEntry *reading)
{
    Runner *runner = study->runner;
    const char *others = runner->varying_seeds;
    add_varying_seed(runner, site_of_stack(reading->stack));
    if (!reading_decides(study)) {
        runner->varying_seeds = others;
        return false;
    }
    Text text = {0};
    study->diagnosis->source = "the clock";
    study->diagnosis->place = place_of_stack(&runner->arena, reading->stack);
    text_add(&text, "It takes a seed from the clock");
    add_place(&text, &study->diagnosis->place);
    text_add(&text,
             ". The same reading there always gives the same result, and one a moment later gives another.");
    return conclude(study, &text);
}

bool random_try_hidden_generators(const Study *study)
{
    Runner *runner = study->runner;
    const bool decided_draws = runner->decides_draws;
    runner->decides_draws = true;
    if (!decided_draws && trace_has(study->diagnosis->trace, TRACE_FRAMEWORK_SEED) &&
        search(study, runs_to_see(share_of(study_total(study), FAILED))))
        return conclude_from_draws(study);
    const Trace all = readings_list(study, readings_at_present());
    static const TraceKind kinds[] = {TRACE_WALL_READING, TRACE_MONOTONIC_READING};
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        const Trace readings = readings_distinct(study, all, kinds[i]);
        for (size_t j = 0; j < readings.count && j < MOST_SITES_TRIED && !study_is_overdue(study); j++) {
            if (try_reading_as_seed(study, &readings.items[j]))
                return true;
        }
    }
    runner->decides_draws = decided_draws;
    return false;
}
