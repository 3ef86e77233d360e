#include "preload/chaos/pause_choice.h"

#include "preload/base/table.h"
#include "preload/base/vector.h"
#include "preload/contract/variables.h"

#include <inttypes.h>

enum { NEVER = 64, EARLY_PASSES = 32, FEW_RULES = 8 };

typedef enum ThreadChoice {
    EVERY_THREAD,
    NEW_THREADS,
    THE_OWN_THREAD,
    SOME_THREADS,
    SOME_AT_EACH_POINT
} ThreadChoice;
typedef enum PassChoice { FIRST_PASS, EVERY_EARLY_PASS, SOME_PASSES, SOME_PASSES_OF_EACH } PassChoice;

typedef struct ListedRule {
    PauseRule rule;
    const struct ListedRule *next; /* at the same point */
} ListedRule;

typedef struct RulesAt {
    const ListedRule *first;
} RulesAt;

static struct {
    Style style;
    uint64_t seed;
    Nanoseconds length;
    unsigned rarity[CODE_ORIGIN_COUNT]; /* one point in two to this power is picked */
    bool holds_new_threads;
    bool is_exclusive;
    ThreadChoice threads;
    PassChoice passes;
    atomic_bool has_stalled;
} choice;

/* Read once, so that no thread of an earlier attempt finds them changing. */
static struct {
    bool are_read;
    bool have_stalls;
    size_t count;
    Nanoseconds longest;
    Table(RulesAt) at_point;
    Table(bool) modules;
    Arena arena;
} rules;

#define PICK(random, ...)                                 \
    ({                                                    \
        static const unsigned options[] = {__VA_ARGS__};  \
        options[random_next(random) % COUNT_OF(options)]; \
    })

static Key key_of_point(Key module, uint32_t offset, PointKind kind)
{
    return key_mix(module, (uint64_t)offset * POINT_KIND_COUNT + kind);
}

static void read_rules(const char *list)
{
    rules.are_read = true;
    for (PauseRule rule; pause_rule_next(&list, &rule); rules.count++) {
        const Key module = key_of_bytes(rule.module.start, span_length(rule.module));
        RulesAt *at = table_get(&rules.at_point, key_of_point(module, rule.offset, rule.kind), &rules.arena);
        ListedRule *listed = arena_alloc(&rules.arena, 1, sizeof *listed);
        *listed = (ListedRule){rule, at->first};
        at->first = listed;
        *table_get(&rules.modules, module, &rules.arena) = true;
        rules.have_stalls |= rule.is_stall;
        rules.longest = rule.length > rules.longest ? rule.length : rules.longest;
    }
}

Style choice_style_of(uint64_t seed)
{
    return (Style)PICK(&seed, STYLE_LIBC, STYLE_LIBC, STYLE_LIBC, STYLE_STALLS, STYLE_STALLS, STYLE_HOLDS,
                       STYLE_HOLDS, STYLE_HOLDS, STYLE_HOLDS, STYLE_HOLDS, STYLE_HOLDS, STYLE_HOLDS,
                       STYLE_HOLDS, STYLE_HOLDS, STYLE_HOLDS, STYLE_HOLDS);
}

/* Nobody knows how many points a test reaches, so attempts differ widely in how many they pick. */
static void choose_holds(uint64_t *random)
{
    choice.length = PICK(random, 4, 16, 16, 32, 128) * MILLISECOND;
    choice.rarity[CODE_OF_PROGRAM] = PICK(random, 0, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 5, 6, 8);
    choice.rarity[CODE_OF_USERS_LIBRARY] = PICK(random, 2, 3, 4, 5, 6, 8, NEVER, NEVER);
    choice.rarity[CODE_INSTALLED] = PICK(random, 3, 5, 7, NEVER, NEVER, NEVER, NEVER, NEVER);
    choice.holds_new_threads = PICK(random, true, false, false, false);
    choice.is_exclusive = PICK(random, true, true, false);
    choice.threads = (ThreadChoice)PICK(random, EVERY_THREAD, EVERY_THREAD, NEW_THREADS, NEW_THREADS,
                                        THE_OWN_THREAD, SOME_THREADS, SOME_AT_EACH_POINT, SOME_AT_EACH_POINT);
    choice.passes = (PassChoice)PICK(random, FIRST_PASS, FIRST_PASS, FIRST_PASS, EVERY_EARLY_PASS,
                                     SOME_PASSES, SOME_PASSES_OF_EACH);
}

static void choose_stall(uint64_t *random)
{
    choice.length = PICK(random, 4, 16, 48, 128) * MILLISECOND;
    choice.rarity[CODE_OF_PROGRAM] = PICK(random, 0, 1, 2, 3, 4, 6);
    choice.rarity[CODE_OF_USERS_LIBRARY] = PICK(random, 6, 8, NEVER, NEVER);
    choice.rarity[CODE_INSTALLED] = NEVER;
    choice.holds_new_threads = false;
    choice.threads = (ThreadChoice)PICK(random, EVERY_THREAD, THE_OWN_THREAD);
    choice.passes = (PassChoice)PICK(random, FIRST_PASS, FIRST_PASS, SOME_PASSES);
    choice.has_stalled = false;
}

Style choice_begin(uint64_t seed, bool has_breakpoints)
{
    const char *list = getenv(VARIABLE_PAUSE_AT);
    if (list != NULL && !rules.are_read)
        read_rules(list);
    choice.style = list != NULL ? STYLE_RULES : has_breakpoints ? choice_style_of(seed) : STYLE_LIBC;
    choice.seed = key_mix(seed, choice.style);
    uint64_t random = choice.seed;
    if (choice.style == STYLE_HOLDS)
        choose_holds(&random);
    else if (choice.style == STYLE_STALLS)
        choose_stall(&random);
    return choice.style;
}

void choice_describe(Text *text)
{
    const int64_t length = (choice.style == STYLE_RULES ? rules.longest : choice.length) / MILLISECOND;
    if (choice.style == STYLE_HOLDS)
        text_printf(text, "threads held up at calls and memory accesses, for up to %" PRId64 " ms each",
                    length);
    else if (choice.style == STYLE_STALLS)
        text_printf(text, "one stall of %" PRId64 " ms after a call", length);
    else if (rules.count == 0)
        text_add(text, "no pause, as " VARIABLE_PAUSE_AT " names no place");
    else
        text_printf(text, "pauses of up to %" PRId64 " ms at %zu place%s", length, rules.count,
                    rules.count == 1 ? "" : "s");
}

Nanoseconds choice_allowance(void)
{
    if (choice.style != STYLE_RULES)
        return PAUSE_BOUND;
    return MOST_DECIDING_PAUSES * (rules.longest > PAUSE_BOUND ? rules.longest : PAUSE_BOUND);
}

bool choice_is_a_search(void)
{
    return choice.style == STYLE_RULES && rules.count > FEW_RULES;
}

bool choice_has_stalls(void)
{
    return choice.style == STYLE_RULES ? rules.have_stalls : choice.style == STYLE_STALLS;
}

bool choice_has_stale_rule(void)
{
    TABLE_EACH (at, &rules.at_point) {
        const PauseRule *rule = &at->first->rule;
        if (breakpoints_lack_site(key_of_bytes(rule->module.start, span_length(rule->module)), rule->offset,
                                  rule->kind))
            return true;
    }
    return false;
}

bool choice_wants_module(Key module)
{
    return choice.style != STYLE_RULES || table_find(&rules.modules, module) != NULL;
}

static uint64_t draw_for(const Point *point)
{
    return key_mix(choice.seed, key_of_point(point->module, point->offset, point->kind));
}

bool choice_wants_point(const Point *point)
{
    if (choice.style == STYLE_RULES)
        return table_find(&rules.at_point, key_of_point(point->module, point->offset, point->kind)) != NULL;
    if (point->kind == POINT_START)
        return choice.holds_new_threads;
    const unsigned rarity = choice.rarity[point->origin];
    return rarity != NEVER && (choice.style == STYLE_HOLDS || point->kind == POINT_AFTER_CALL) &&
           (draw_for(point) >> 32 & ((UINT64_C(1) << rarity) - 1)) == 0;
}

static Pause pause_by_rules(const Point *point, unsigned thread, Passes passes)
{
    const RulesAt *at = table_find(&rules.at_point, key_of_point(point->module, point->offset, point->kind));
    Pause pause = {.is_last = true};
    for (const ListedRule *listed = at != NULL ? at->first : NULL; listed != NULL; listed = listed->next) {
        const PauseRule *rule = &listed->rule;
        const unsigned pass = rule->is_stall ? passes.all : passes.in_company;
        const bool is_its_thread =
            rule->thread == thread || (rule->thread == ANY_OTHER_THREAD && thread != OWN_THREAD);
        pause.is_last &= rule->thread == thread && thread != OLDER_THREAD && pass >= rule->last_pass;
        if (is_its_thread && pass >= rule->first_pass && pass <= rule->last_pass) {
            pause.length = rule->length;
            pause.is_stall = rule->is_stall;
        }
    }
    return pause;
}

static bool is_chosen_thread(uint64_t draw, unsigned thread)
{
    switch (choice.threads) {
    case NEW_THREADS:
        return thread != OWN_THREAD;
    case THE_OWN_THREAD:
        return thread == OWN_THREAD;
    case SOME_THREADS:
        return key_mix(choice.seed, thread) >> 63 != 0;
    case SOME_AT_EACH_POINT:
        return key_mix(draw, thread) >> 63 != 0;
    default:
        return true;
    }
}

static bool is_chosen_pass(uint64_t draw, unsigned thread, unsigned pass)
{
    if (choice.passes == FIRST_PASS || choice.passes == EVERY_EARLY_PASS)
        return pass <= (choice.passes == FIRST_PASS ? 1 : EARLY_PASSES);
    /* They get rarer, so that a loop is not held up for long. */
    const uint64_t own_draw = choice.passes == SOME_PASSES_OF_EACH ? key_mix(draw, thread) : draw;
    return (key_mix(own_draw, pass) >> 32) % (2 + pass / 2) == 0;
}

Pause choice_at(const Point *point, unsigned thread, Passes passes)
{
    if (choice.style == STYLE_RULES)
        return pause_by_rules(point, thread, passes);
    const bool is_stall = choice.style == STYLE_STALLS;
    const unsigned pass = !is_stall ? passes.in_company : passes.has_used_time ? passes.all : 0;
    const uint64_t draw = draw_for(point);
    const bool pauses = pass > 0 && choice_wants_point(point) && is_chosen_thread(draw, thread) &&
                        is_chosen_pass(draw, thread, pass) &&
                        !(is_stall && atomic_exchange(&choice.has_stalled, true));
    return (Pause){pauses ? choice.length : 0, is_stall, !is_stall && choice.is_exclusive,
                   is_stall && choice.has_stalled};
}
