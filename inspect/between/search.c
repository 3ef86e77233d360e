#include "inspect/between/search.h"

#include "inspect/between/resources.h"
#include "inspect/lib/paths.h"
#include "preload/base/plain.h"
#include "preload/linux/mounts.h"

#include <string.h>

#define SHORTEST_HOLD (300 * MILLISECOND)

enum {
    MOST_PARTNERS = 8, /* of one program for one resource */
    MOST_HOLDS = 12,
    MOST_HIDDEN_STARTS = 4,
    /* A test that fails in half its runs gets through so many about once in 20,000 tries. */
    DIFFERENCES_NEEDED = 8,
    MOST_MISSES = 2,
    FEWEST_DIFFERENCES = 3
};

typedef struct Search {
    Bench *bench;
    SearchRequest request;
    Resources resources;
    Table(const Resource) explained; /* by victim and resource */
    Table(const Neighbour) tried_pairs;
    SearchResult result;
} Search;

/* Two neighbours, and the files that their trials start from. */
typedef struct Pair {
    Search *search;
    Neighbour *members[2];
    Resources shared;
    const Resource *hidden; /* may be NULL */
    Arena arena;            /* for the sides */
    Side alone[2];
    bool depends_on_order[2];
} Pair;

/* What one trial has suggested. */
typedef struct Lead {
    ClashKind kind;
    size_t victim; /* among the pair's members */
    Trial trial;
    Side sides[2];
    const NeighbourTest *test;
    const Resource *resource;
} Lead;

static bool is_asked_for(SearchRequest request, const NeighbourTest *test)
{
    return request.only == NULL ||
           pattern_list_matches(request.only,
                                &(Subject){.program = path_base_name(test->program), .id = test->id});
}

static bool goes_on(const Search *search)
{
    return bench_is_open(search->bench) && !(search->request.wants_one && search->result.clashes.count > 0);
}

static Trial trial_of(Pair *pair, Neighbour *first, Neighbour *second)
{
    Trial trial = {.first = first, .second = second};
    if (pair->hidden != NULL)
        words_add(&pair->arena, &trial.hidden, pair->hidden->name);
    return trial;
}

static size_t place_in(const Trial *trial, const Neighbour *neighbour)
{
    return trial->first == neighbour ? 0 : 1;
}

static const Resource *resource_of(Pair *pair, const TraceEntry *entry)
{
    const char *name = entry_uses_resource(entry) ? resource_name(&pair->arena, entry->name) : NULL;
    VECTOR_EACH (resource, &pair->shared) {
        if (name != NULL && resource_holds(*resource, name))
            return *resource;
    }
    return NULL;
}

static bool differs(ClashKind kind, const NeighbourTest *test, const Side *without, const Side *with)
{
    return kind == CLASH_NEEDS_EARLIER
               ? side_failure_of(without, test) != NULL && side_has_passed(with, test)
               : side_has_passed(without, test) && side_failure_of(with, test) != NULL;
}

/* Naming the resource. */

static bool has_other_result(Trace trace, const TraceEntry *wanted)
{
    bool has_name = false;
    VECTOR_EACH (entry, &trace) {
        if (entry->kind != wanted->kind || strcmp(entry->name, wanted->name) != 0)
            continue;
        if (entry->number == wanted->number)
            return false;
        has_name = true;
    }
    return has_name;
}

/* The first call that the other program made go differently, or else the last use before the failure. */
static const TraceEntry *blamed_use(Pair *pair, const Lead *lead)
{
    const Trace with = lead->sides[place_in(&lead->trial, pair->members[lead->victim])].trace;
    const Neighbour *other = pair->members[1 - lead->victim];
    const TraceEntry *last = NULL;
    bool is_of_test = false;
    VECTOR_EACH (entry, &with) {
        if (entry->kind == TRACE_TEST && is_of_test && last != NULL)
            break;
        if (entry->kind == TRACE_TEST)
            is_of_test = strcmp(entry->name, lead->test->id) == 0;
        const Resource *resource = resource_of(pair, entry);
        if (resource == NULL || !users_find(resource->users, other)->changes)
            continue;
        if (has_other_result(pair->alone[lead->victim].trace, entry))
            return entry;
        if (lead->trial.held_at == NULL ||
            resource_holds(resource, resource_name(&pair->arena, lead->trial.held_at)))
            last = entry;
    }
    return last;
}

static const char *shown_resource(Pair *pair, const Lead *lead, const TraceEntry *use)
{
    Arena *arena = pair->search->bench->arena;
    const Users users = lead->resource->users;
    const bool is_whole =
        users_find(users, pair->members[0])->removes_it || users_find(users, pair->members[1])->removes_it;
    const char *name = is_whole ? lead->resource->name : resource_name(arena, arena_string(arena, use->name));
    const char *folder = pair->members[lead->victim]->invocation.folder;
    return folder[1] != '\0' && path_is_below(name, folder) ? name + strlen(folder) + 1 : name;
}

static const char *culprit_in(Pair *pair, const Lead *lead)
{
    const Trace trace = lead->sides[place_in(&lead->trial, pair->members[1 - lead->victim])].trace;
    const char *test = "";
    const char *culprit = "";
    VECTOR_EACH (entry, &trace) {
        if (entry->kind == TRACE_TEST)
            test = entry->name;
        else if (test[0] != '\0' && entry_changes_resource(entry) &&
                 resource_of(pair, entry) == lead->resource)
            culprit = test;
    }
    return culprit[0] != '\0' ? arena_string(pair->search->bench->arena, culprit) : NULL;
}

/* Whether the command can bring the lead about. */

/* The trials leave out what the victim waits for, which may clean up or make what it needs. */
static bool is_prepared_for(const Neighbour *victim, const Neighbour *other, const Resource *resource)
{
    VECTOR_EACH (user, &resource->users) {
        if (user->changes && user->neighbour != other && neighbour_awaits(victim, user->neighbour))
            return true;
    }
    return false;
}

static bool can_happen(const Pair *pair, const Lead *lead)
{
    const Neighbour *victim = pair->members[lead->victim];
    const Neighbour *other = pair->members[1 - lead->victim];
    const bool is_free =
        neighbours_have_free_order(victim, other) && !is_prepared_for(victim, other, lead->resource);
    switch (lead->kind) {
    case CLASH_POLLUTED:
        return is_free ||
               (victim->has_failed && (other->position < victim->position || pair->hidden != NULL));
    case CLASH_NEEDS_EARLIER:
        /* A file that the build provides is never missing, even though the other program writes it too. */
        return (is_free || (pair->search->request.wants_one && victim->terms.driver == DRIVER_NONE)) &&
               (pair->hidden == NULL || file_is_younger_than(pair->hidden->name, other));
    default:
        return true;
    }
}

/* Following a lead. */

static Trial control_of(Pair *pair, const Lead *lead)
{
    Neighbour *victim = pair->members[lead->victim];
    Trial control = trial_of(pair, victim, NULL);
    if (lead->trial.held_at != NULL && victim == lead->trial.first) {
        /* A test may not stand being held, whoever runs meanwhile. */

        control.held_at = lead->trial.held_at;
        control.held_use = lead->trial.held_use;
        control.longest_hold = lead->sides[1].duration + lead->sides[1].duration / 2;
    }
    return control;
}

typedef struct Confirmation {
    const Lead *lead;
    size_t place; /* of the victim, in the lead's trial */
    Clash *clash;
    uint64_t differences;
    bool is_refuted;
} Confirmation;

static bool count_run(void *context, const Trial *trial, const Side sides[2])
{
    Confirmation *state = context;
    const Lead *lead = state->lead;
    const bool is_control = trial->second == NULL;
    const Side *side = &sides[is_control ? 0 : state->place];
    if (!side->has_run)
        return true;
    const bool has_failed = side_failure_of(side, lead->test) != NULL;
    const bool should_fail = is_control == (lead->kind == CLASH_NEEDS_EARLIER);
    const bool is_as_expected = should_fail ? has_failed : side_has_passed(side, lead->test);
    RunCount *count = is_control ? &state->clash->without : &state->clash->with;
    count->runs++;
    count->failures += has_failed;
    state->differences += !is_control && is_as_expected;
    state->is_refuted |= is_control ? !is_as_expected : count->runs - state->differences > MOST_MISSES;
    return !state->is_refuted &&
           (state->differences < DIFFERENCES_NEEDED || state->clash->without.runs < DIFFERENCES_NEEDED);
}

static bool confirm(Pair *pair, const Lead *lead, Clash *clash)
{
    Trials trials = {0};
    for (size_t round = 0; round < DIFFERENCES_NEEDED + MOST_MISSES; round++) {
        vector_add_in(&pair->arena, &trials, control_of(pair, lead));
        vector_add_in(&pair->arena, &trials, lead->trial);
    }
    Confirmation state = {lead, place_in(&lead->trial, pair->members[lead->victim]), clash, 0, false};
    bench_run_all(pair->search->bench, trials, count_run, &state);
    const uint64_t rounds = clash->without.runs < state.differences ? clash->without.runs : state.differences;
    clash->is_certain = rounds >= DIFFERENCES_NEEDED;
    return !state.is_refuted &&
           (clash->is_certain || (rounds >= FEWEST_DIFFERENCES && state.differences == clash->with.runs));
}

static Failure kept_failure(Arena *arena, const Failure *failure)
{
    return (Failure){.result = failure->result,
                     .message = arena_string(arena, failure->message),
                     .file = arena_string(arena, failure->file),
                     .line = failure->line};
}

static Key key_of_victim(const Neighbour *victim, const Resource *resource)
{
    return key_mix(key_of(resource->name), victim->position);
}

static void follow(Pair *pair, Lead *lead)
{
    Search *search = pair->search;
    Neighbour *victim = pair->members[lead->victim];
    const Side *with = &lead->sides[place_in(&lead->trial, victim)];
    const Side *without = &pair->alone[lead->victim];
    lead->test = NULL;
    VECTOR_EACH (test, &victim->tests) {
        if (lead->test == NULL && is_asked_for(search->request, *test) &&
            differs(lead->kind, *test, without, with))
            lead->test = *test;
    }
    const TraceEntry *use =
        lead->test != NULL && !victim->terms.expects_failure ? blamed_use(pair, lead) : NULL;
    if (use == NULL)
        return;
    pair->depends_on_order[lead->victim] |= lead->kind == CLASH_POLLUTED;
    lead->resource = resource_of(pair, use);
    const Key key = key_of_victim(victim, lead->resource);
    Clash clash = {.kind = lead->kind, .test = lead->test, .other = pair->members[1 - lead->victim]};
    if (!goes_on(search) || table_find(&search->explained, key) != NULL || !can_happen(pair, lead) ||
        !confirm(pair, lead, &clash))
        return;
    const bool fails_alone = lead->kind == CLASH_NEEDS_EARLIER;
    const Trial failing = fails_alone ? control_of(pair, lead) : lead->trial;
    clash.culprit = culprit_in(pair, lead);
    clash.resource = shown_resource(pair, lead, use);
    clash.symptom =
        kept_failure(search->bench->arena, side_failure_of(fails_alone ? without : with, lead->test));
    clash.command = trial_command(search->bench, &failing, victim);
    vector_add_in(search->bench->arena, &search->result.clashes, clash);
    table_add(&search->explained, key, lead->resource);
}

/* The trials of a pair. */

static void try_in_turn(Pair *pair, size_t victim)
{
    Lead lead = {.victim = victim, .trial = trial_of(pair, pair->members[1 - victim], pair->members[victim])};
    bench_run(pair->search->bench, &lead.trial, &pair->arena, lead.sides);
    for (lead.kind = CLASH_POLLUTED; lead.kind <= CLASH_NEEDS_EARLIER; lead.kind++)
        follow(pair, &lead);
}

static bool is_settled(const Pair *pair, size_t member, const Resource *resource)
{
    return !pair->members[member]->is_wanted || pair->depends_on_order[member] ||
           table_find(&pair->search->explained, key_of_victim(pair->members[member], resource)) != NULL;
}

static unsigned number_of_use(Trace trace, const TraceEntry *use)
{
    unsigned number = 0;
    for (const TraceEntry *entry = trace.items; entry <= use; entry++)
        number += entry_uses_resource(entry) && strcmp(entry->name, use->name) == 0;
    return number;
}

static void try_overlapping(Pair *pair, size_t held)
{
    const Trace trace = pair->alone[held].trace;
    Vector(const TraceEntry *) uses = {0};
    VECTOR_EACH (entry, &trace) {
        const Resource *resource = resource_of(pair, entry);
        if (resource != NULL && (pair->hidden == NULL || resource == pair->hidden))
            vector_add_in(&pair->arena, &uses, entry);
    }
    Neighbour *other = pair->members[1 - held];
    for (size_t i = 0; i < uses.count && i < MOST_HOLDS && goes_on(pair->search); i++) {
        /* The first half in a row, as what a program does with a file repeats, and the rest spread out. */
        const size_t in_a_row = MOST_HOLDS / 2;
        const TraceEntry *use =
            uses.items[i < in_a_row || uses.count <= MOST_HOLDS
                           ? i
                           : in_a_row + (i - in_a_row) * (uses.count - in_a_row) / in_a_row];
        const Resource *resource = resource_of(pair, use);
        if (is_settled(pair, 0, resource) && is_settled(pair, 1, resource))
            continue;
        Lead lead = {.kind = CLASH_COLLISION, .trial = trial_of(pair, pair->members[held], other)};
        lead.trial.held_at = use->name;
        lead.trial.held_use = number_of_use(trace, use);
        lead.trial.longest_hold = SHORTEST_HOLD + 3 * pair->alone[1 - held].duration;
        bench_run(pair->search->bench, &lead.trial, &pair->arena, lead.sides);
        for (lead.victim = 0; lead.victim < 2; lead.victim++) {
            if (!is_settled(pair, lead.victim, resource))
                follow(pair, &lead);
        }
    }
}

static void try_from(Pair *pair, const Resource *hidden)
{
    pair->hidden = hidden;
    for (size_t member = 0; member < 2; member++) {
        Side sides[2];
        const Trial trial = trial_of(pair, pair->members[member], NULL);
        bench_run(pair->search->bench, &trial, &pair->arena, sides);
        pair->alone[member] = sides[0];
        pair->depends_on_order[member] = false;
    }
    for (size_t member = 0; member < 2 && goes_on(pair->search); member++) {
        if (pair->members[member]->is_wanted)
            try_in_turn(pair, member);
    }
    for (size_t member = 0; member < 2 && neighbours_may_overlap(pair->members[0], pair->members[1]);
         member++)
        try_overlapping(pair, member);
    arena_release(&pair->arena);
}

/* Lines that both only add to a log are in nobody's way. */
static bool is_at_stake(const Resource *resource, const Neighbour *first, const Neighbour *second)
{
    const User *one = users_find(resource->users, first);
    const User *other = users_find(resource->users, second);
    return one != NULL && other != NULL && (one->changes || other->changes) &&
           !(one->only_appends && other->only_appends);
}

static void try_pair(Search *search, Neighbour *first, Neighbour *second)
{
    const Key key =
        key_mix(key_mix(1, first->position + second->position), first->position * second->position);
    if (!(first->is_wanted || second->is_wanted) || !neighbours_fit_in_one_trial(first, second) ||
        table_find(&search->tried_pairs, key) != NULL)
        return;
    table_add(&search->tried_pairs, key, first);
    Pair pair = {.search = search, .members = {first, second}};
    bool is_open = false;
    VECTOR_EACH (resource, &search->resources) {
        if (!is_at_stake(*resource, first, second))
            continue;
        vector_add_in(search->bench->arena, &pair.shared, *resource);
        is_open |= !is_settled(&pair, 0, *resource) || !is_settled(&pair, 1, *resource);
    }
    if (!is_open)
        return;
    /* As in a new build folder first, where a leftover has not yet spoiled the runs alone. */
    size_t starts = 0;
    VECTOR_EACH (resource, &pair.shared) {
        if ((*resource)->is_on_disk && starts++ < MOST_HIDDEN_STARTS && goes_on(search))
            try_from(&pair, *resource);
    }
    if (goes_on(search))
        try_from(&pair, NULL);
}

/* The users after this one that change the resource take turns as its partner. */
static Neighbour *partner_of(Users users, size_t index, size_t round)
{
    for (size_t step = 1; step < users.count; step++) {
        const User *user = &users.items[(index + step) % users.count];
        if (user->changes && round-- == 0)
            return user->neighbour;
    }
    return NULL;
}

/* False when the time ran out before each user of a resource had had one partner. */
static bool try_pairs(Search *search)
{
    for (size_t round = 0; round < MOST_PARTNERS; round++) {
        VECTOR_EACH (resource, &search->resources) {
            const Users users = (*resource)->users;
            for (size_t i = 0; i < users.count && goes_on(search); i++) {
                Neighbour *partner = partner_of(users, i, round);
                if (partner != NULL)
                    try_pair(search, users.items[i].neighbour, partner);
            }
        }
        if (!bench_is_open(search->bench))
            return round > 0;
    }
    return true;
}

static void mark_wanted(Neighbours neighbours, SearchRequest request)
{
    VECTOR_EACH (neighbour, &neighbours) {
        /* A setup that failed has kept its tests from being seen. */
        (*neighbour)->is_wanted = request.only == NULL || (*neighbour)->has_failed;
        VECTOR_EACH (test, &(*neighbour)->tests)
            (*neighbour)->is_wanted |= is_asked_for(request, *test);
    }
}

SearchResult search_between(Bench *bench, Neighbours neighbours, SearchRequest request)
{
    Search search = {.bench = bench, .request = request};
    if (neighbours.count < 2)
        return search.result;
    if (sandbox_best_level() < SANDBOX_FILES)
        return (SearchResult){.gap =
                                  arena_printf(bench->arena, "they could not safely be run in pairs, as %s",
                                               sandbox_obstacle())};
    mark_wanted(neighbours, request);
    search.resources = resources_survey(bench, neighbours);
    if (!try_pairs(&search))
        search.result.gap = "the time ran out before all that share a file or port had been run in pairs";
    table_release(&search.explained);
    table_release(&search.tried_pairs);
    return search.result;
}

static const char *way_to_keep_apart(const Neighbour *neighbour, bool is_order)
{
    switch (neighbour->terms.driver) {
    case DRIVER_CTEST:
        return is_order ? "with FIXTURES_SETUP and FIXTURES_REQUIRED" : "by giving both one RESOURCE_LOCK";
    case DRIVER_MESON:
        return "with is_parallel: false";
    case DRIVER_AUTOMAKE:
        return "with a rule such as `second.log: first.log`";
    default:
        return "by running one after the other";
    }
}

ClashWords clash_words(Arena *arena, const Clash *clash)
{
    const char *other = clash->other->name;
    const char *after = arena_printf(arena, "after %s", other);
    if (clash->kind == CLASH_POLLUTED)
        return (ClashWords){
            "polluted",
            arena_printf(arena, "It passes by itself, and fails after the program %s, which has changed %s.",
                         other, clash->resource),
            arena_printf(
                arena, "Have %s put that back in a teardown, or give each program a name or port of its own.",
                other),
            after, "its program by itself"};
    if (clash->kind == CLASH_NEEDS_EARLIER)
        return (ClashWords){"needs-earlier-test",
                            arena_printf(arena, "It passes only after the program %s, which has changed %s.",
                                         other, clash->resource),
                            arena_printf(arena, "Have its own setup do that, or settle the order %s.",
                                         way_to_keep_apart(clash->other, true)),
                            after, "its program by itself"};
    return (ClashWords){
        "collision",
        arena_printf(arena, "It passes by itself, and fails beside the program %s, because both use %s.",
                     other, clash->resource),
        arena_printf(arena, "%s. Until then keep the two apart %s.",
                     plain_after(clash->resource, "port ") != NULL
                         ? "Bind to port 0 and ask the socket which port it got"
                         : "Give each program a name of its own, as mkdtemp() does",
                     way_to_keep_apart(clash->other, false)),
        arena_printf(arena, "beside %s, with one held while the other runs", other),
        "its program by itself, with the same hold"};
}
