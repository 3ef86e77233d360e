#include "preload/contract/settings/config.h"

#include "preload/base/vector.h"
#include "preload/contract/settings/conflicts.h"
#include "preload/contract/settings/rules.h"
#include "preload/contract/settings/rules_text.h"
#include "preload/contract/settings/value.h"

#include <string.h>
#include <sys/auxv.h>

enum { MOST_EXPIRY_WARNINGS = 20, MOST_IDLE_SETTINGS = 20 };

struct Config {
    Section environment;
    Section defaults;
    const Section **sections; /* those that have not expired */
    size_t section_count;
    const PatternList *section_names; /* joined; NULL without a rules file */
    bool needs_files;
    bool rolls_back_files;
    bool mutes;
    Vector(IdleSetting) idle;
};

/* The choices so far, and the rank of the layer that each came from. The lowest rank wins. */
typedef struct Layers {
    const Config *config;
    Choices choices;
    size_t rank[SETTING_COUNT];
} Layers;

enum { RANK_ENVIRONMENT, RANK_FIRST_SECTION };

static void add_layer(Layers *layers, const Section *section, size_t rank)
{
    for (size_t i = 0; i < section->givens.count; i++) {
        const SettingKey key = section->givens.items[i].key;
        /* REPEAT_QUARANTINE=yes quarantines nothing: it leaves the choice to the rules. */
        if (key == SETTING_QUARANTINE && rank == RANK_ENVIRONMENT && section->givens.items[i].number != 0)
            continue;
        if (layers->choices.of[key] == NULL || rank < layers->rank[key]) {
            layers->choices.of[key] = &section->givens.items[i];
            layers->rank[key] = rank;
        }
    }
}

static void add_section_layer(void *context, size_t position)
{
    Layers *layers = context;
    add_layer(layers, layers->config->sections[position], RANK_FIRST_SECTION + position);
}

static void add_outer_layers(Layers *layers)
{
    add_layer(layers, &layers->config->environment, RANK_ENVIRONMENT);
    add_layer(layers, &layers->config->defaults, SIZE_MAX);

    /* CRITERIA and UNTIL are one choice, which the first layer to give either makes. */
    const Given **of = layers->choices.of;
    const size_t *rank = layers->rank;
    if (of[SETTING_CRITERIA] != NULL && of[SETTING_UNTIL] != NULL &&
        rank[SETTING_CRITERIA] != rank[SETTING_UNTIL])
        of[rank[SETTING_CRITERIA] < rank[SETTING_UNTIL] ? SETTING_UNTIL : SETTING_CRITERIA] = NULL;

    /* A duration in the environment asks for a hunt of that length, whatever the rules say about retries. */
    if (of[SETTING_DURATION] == NULL || of[SETTING_DURATION]->number == 0 ||
        rank[SETTING_DURATION] != RANK_ENVIRONMENT)
        return;
    static const SettingKey of_retries[] = {SETTING_ATTEMPTS, SETTING_MIN_PASSES, SETTING_CRITERIA,
                                            SETTING_UNTIL};
    const Given *choice = of[SETTING_UNTIL] != NULL ? of[SETTING_UNTIL] : of[SETTING_CRITERIA];
    const bool rules_ask_for_hunt = choice != NULL && choice->file != NULL && choice->number != 0;
    for (size_t i = 0; !rules_ask_for_hunt && i < COUNT_OF(of_retries); i++) {
        if (rank[of_retries[i]] != RANK_ENVIRONMENT)
            of[of_retries[i]] = NULL;
    }
}

static Choices choose(const Config *config, const Subject *subject)
{
    Layers layers = {.config = config};
    if (config->section_names != NULL)
        pattern_list_each_match(config->section_names, subject, add_section_layer, &layers);
    add_outer_layers(&layers);
    const Given **of = layers.choices.of;
    if (of[SETTING_QUARANTINE] != NULL && of[SETTING_QUARANTINE]->number != 0) {
        const Section *rule = config->sections[layers.rank[SETTING_QUARANTINE] - RANK_FIRST_SECTION];
        of[SETTING_REASON] = section_find(rule, SETTING_REASON);
    }
    return layers.choices;
}

bool config_resolve(const Config *config, const Subject *subject, Settings *settings, Text *error)
{
    const Choices choices = choose(config, subject);
    choices_to_settings(&choices, settings);
    return choices_agree(&choices, settings, error);
}

bool config_needs_files(const Config *config)
{
    return config->needs_files;
}

bool config_may_roll_back_files(const Config *config)
{
    return config->rolls_back_files;
}

bool config_may_mute(const Config *config)
{
    return config->mutes;
}

bool config_shapes_units(const Config *config)
{
    const Choices choices = choose(config, &(Subject){0});
    Settings settings;
    choices_to_settings(&choices, &settings);
    return config->section_count > 0 || choices.of[SETTING_SCOPE] != NULL || settings.timeout > 0 ||
           settings.match != NULL || settings.criteria != CRITERIA_SOME ||
           settings.isolation != ISOLATION_FORK || settings.skip_fixtures != NULL;
}

size_t config_idle_settings(const Config *config, const IdleSetting **list)
{
    *list = config->idle.items;
    return config->idle.count;
}

bool config_has_no_effect(const Config *config, SettingKey key)
{
    for (size_t i = 0; i < config->idle.count; i++) {
        if (config->idle.items[i].key == key)
            return true;
    }
    return false;
}

void config_each_given(const Config *config, const char *program,
                       void (*visit)(void *context, const char *key, const char *value), void *context)
{
    const Choices choices = choose(config, &(Subject){.program = program});
    for (SettingKey key = 0; key < SETTING_COUNT; key++) {
        if (choices.of[key] != NULL && setting_info(key)->reach != REACH_RULES)
            visit(context, setting_info(key)->name, given_shown_text(choices.of[key]));
    }
}

/* Unlike a key in a rules file, a variable has one spelling. */
static bool is_variable_spelling(Span name)
{
    for (const char *at = name.start; at < name.end; at++) {
        if (*at == '-' || *at != ascii_upper(*at))
            return false;
    }
    return true;
}

static void warn_of_unknown(Span name, Text *warnings)
{
    if (span_is_word(name, "CURRENT_ATTEMPT") || span_is_word(name, "CURRENT_JOB") ||
        span_is_word(name, "CURRENT_UNIT"))
        return; /* ours, for tests to read */
    text_add(warnings, SETTING_PREFIX);
    text_add_excerpt(warnings, name);
    text_add(warnings, " is not a setting and is ignored; ");
    const SettingKey key = setting_find(name);
    if (key != SETTING_COUNT && setting_info(key)->reach == REACH_RULES) {
        text_printf(warnings, "%s belongs in a rules file\n", setting_info(key)->name);
        return;
    }
    const SettingKey nearest = setting_nearest(name, REACH_RULES);
    if (nearest == SETTING_COUNT) {
        text_add(warnings, "man librepeat lists the settings\n");
        return;
    }
    text_add(warnings, "did you mean ");
    setting_add_variable(warnings, nearest);
    text_add(warnings, "?\n");
}

static bool read_environment(Arena *arena, char *const *environment, const char *const *flags,
                             Section *section, Text *warnings, Text *error)
{
    for (char *const *entry = environment; entry != NULL && *entry != NULL; entry++) {
        if (strncmp(*entry, SETTING_PREFIX, strlen(SETTING_PREFIX)) != 0)
            continue;
        Span value = span_of(*entry + strlen(SETTING_PREFIX));
        const Span name = span_take_until(&value, '=');
        const SettingKey key = setting_find(name);
        if (span_is_empty(span_trim(value)))
            continue;
        if (key == SETTING_COUNT || !is_variable_spelling(name) || setting_info(key)->reach == REACH_RULES) {
            warn_of_unknown(name, warnings);
        } else if (section_find(section, key) == NULL) { /* of two, getenv takes the first */
            Given given = {.key = key,
                           .text = arena_string(arena, value.start),
                           .flag = flags == NULL ? NULL : flags[key]};
            if (!value_parse(arena, &given, environment, error))
                return false;
            vector_add_in(arena, &section->givens, given);
        }
    }
    return true;
}

static bool read_rules(Arena *arena, const Given *path, char *const *environment, Rules *rules, Text *error)
{
    Text bytes = {0};
    Text cause = {0};
    bool is_read = rules_text_read(path->text, &bytes, &cause);
    if (is_read) {
        const Span all = {text_string(&bytes), text_string(&bytes) + bytes.length};
        is_read = rules_parse(arena, path->text, all, environment, rules, error);
    } else {
        text_printf(error, "cannot read the rules file %s, named by %s: %s", path->text,
                    path->flag == NULL ? SETTING_PREFIX "CONFIG" : path->flag, text_string(&cause));
    }
    text_release(&bytes);
    text_release(&cause);
    return is_read;
}

static void warn_of_expiry(const Section *section, const Given *expires, Text *warnings)
{
    text_printf(warnings, "%s:%zu: ", expires->file, expires->line);
    if (section->name == NULL) {
        text_printf(warnings, "the defaults expired on %s and no longer apply", expires->text);
    } else {
        text_add(warnings, "the rule [");
        text_add_excerpt(warnings, span_of(section->name));
        text_printf(warnings, "] expired on %s and no longer applies", expires->text);
    }
    const Given *reason = section_find(section, SETTING_REASON);
    if (reason != NULL) {
        text_add(warnings, " (");
        text_add_excerpt(warnings, span_of(reason->text));
        text_add(warnings, ")");
    }
    text_add(warnings, "\n");
}

static void adopt_rules(Arena *arena, Config *config, const Rules *rules, time_t now, Text *warnings)
{
    const PatternList **names = arena_alloc(arena, rules->count, sizeof(const PatternList *));
    config->sections = arena_alloc(arena, rules->count, sizeof(const Section *));
    size_t expired = 0;
    for (size_t i = 0; i < rules->count; i++) {
        const Section *section = &rules->items[i];
        const Given *expires = section_past_expiry(section, now);
        if (expires != NULL) {
            if (++expired <= MOST_EXPIRY_WARNINGS)
                warn_of_expiry(section, expires, warnings);
        } else if (section->name == NULL) {
            config->defaults = *section;
        } else {
            names[config->section_count] = section->patterns;
            config->sections[config->section_count++] = section;
        }
    }
    if (expired > MOST_EXPIRY_WARNINGS)
        text_printf(warnings, "%zu more rules have expired\n", expired - MOST_EXPIRY_WARNINGS);
    config->section_names = pattern_list_join(arena, names, config->section_count);
    config->needs_files = pattern_list_needs_files(config->section_names);
}

/* Checks what a test would get that `section` alone applies to, and notes what that needs and allows. */
static bool check_section(Config *config, const Section *section, unsigned *conditions, Text *error)
{
    Layers layers = {.config = config};
    add_layer(&layers, section, RANK_FIRST_SECTION);
    add_outer_layers(&layers);
    Settings settings;
    choices_to_settings(&layers.choices, &settings);
    *conditions = conditions_met(&settings);
    config->mutes |= settings.quarantine == QUARANTINE_MUTES;
    config->rolls_back_files |=
        settings.rolls_back_files && (settings.attempts > 1 || settings.timeout > 0 || config->mutes);
    config->needs_files |= pattern_list_needs_files(settings.match) ||
                           pattern_list_needs_files(settings.exclude) ||
                           pattern_list_needs_files(settings.only);
    return choices_agree(&layers.choices, &settings, error);
}

static void find_idle_settings(Arena *arena, Config *config, const Section *section, unsigned conditions)
{
    Text why = {0};
    for (size_t i = 0; i < section->givens.count && config->idle.count < MOST_IDLE_SETTINGS; i++) {
        const Given *given = &section->givens.items[i];
        const bool is_overridden =
            given->file != NULL && section_find(&config->environment, given->key) != NULL;
        text_truncate(&why, 0);
        if (is_overridden || !given_has_no_effect(given, conditions, &why))
            continue;
        vector_add_in(arena, &config->idle,
                      (IdleSetting){given->key, arena_string(arena, text_string(&why))});
    }
    text_release(&why);
}

static bool check_sections(Arena *arena, Config *config, Text *error)
{
    unsigned *own = arena_alloc(arena, config->section_count + 1, sizeof *own);
    unsigned anywhere = 0;
    if (!check_section(config, &(Section){0}, &anywhere, error))
        return false;
    for (size_t i = 0; i < config->section_count; i++) {
        if (!check_section(config, config->sections[i], &own[i], error))
            return false;
        anywhere |= own[i];
    }
    find_idle_settings(arena, config, &config->environment, anywhere);
    /* A rules file serves every kind of run, so a hunt does not warn of its unused retry settings. */
    const Section *environment = &config->environment;
    const unsigned overridden = ~conditions_for_section(environment, 0, ~0U);
    find_idle_settings(arena, config, &config->defaults, anywhere | overridden);
    for (size_t i = 0; i < config->section_count; i++)
        find_idle_settings(arena, config, config->sections[i],
                           conditions_for_section(config->sections[i], own[i], anywhere) | overridden);
    return true;
}

const Config *config_load_with_flags(Arena *arena, char *const *environment,
                                     const char *const flags[SETTING_COUNT], time_t now, Text *warnings,
                                     Text *error)
{
    Config *config = arena_alloc(arena, 1, sizeof *config);
    /* Whoever starts a set-uid program must not choose which files it reads and writes. */
    if (getauxval(AT_SECURE) != 0)
        return config;
    if (!read_environment(arena, environment, flags, &config->environment, warnings, error))
        return NULL;

    const Given *path = section_find(&config->environment, SETTING_CONFIG);
    if (path != NULL && !path->is_other_word) {
        Rules rules;
        if (!read_rules(arena, path, environment, &rules, error))
            return NULL;
        adopt_rules(arena, config, &rules, now, warnings);
    }

    return check_sections(arena, config, error) ? config : NULL;
}

const Config *config_load(Arena *arena, char *const *environment, time_t now, Text *warnings, Text *error)
{
    return config_load_with_flags(arena, environment, NULL, now, warnings, error);
}
