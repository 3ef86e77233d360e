/* Not getopt_long, which takes abbreviations: a later setting would break the scripts that used one. */
#include "inspect/run/options.h"

#include "inspect/run/help.h"
#include "inspect/run/say.h"
#include "preload/base/status.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct Flag {
    const char *name;
    const char *attached; /* what follows its `=`, or NULL */
} Flag;

static _Noreturn void exit_after_printing(void)
{
    if (fflush(stdout) != 0 || ferror(stdout))
        give_up(STATUS_BAD_INPUT, "cannot write to stdout");
    exit(0);
}

static _Noreturn void refuse_unknown(const char *flag)
{
    static const char *const others[] = {
        FLAG_MAXIMUM_REPETITIONS, FLAG_REPEAT_UNTIL, "--junit", "--html", "--gdb", "--help", "--version"};
    const Span name = span_of(flag + strspn(flag, "-"));
    Text setting = {0};
    setting_add_flag(&setting, setting_nearest(name, REACH_RULES));
    const char *nearest = text_string(&setting);
    for (size_t i = 0; i < sizeof others / sizeof *others; i++) {
        if (name_distance(name, others[i] + 2) * 2 <= span_length(name))
            nearest = others[i];
    }
    if (span_length(name) < 3)
        give_up(STATUS_BAD_INPUT, "unknown option %s; see repeat-run --help", flag);
    give_up(STATUS_BAD_INPUT, "unknown option %s; did you mean %s? See repeat-run --help", flag, nearest);
}

static const char *take_value(Flag flag, char ***rest)
{
    if (flag.attached != NULL)
        return flag.attached;
    if (**rest == NULL || strncmp(**rest, "--", 2) == 0)
        give_up(STATUS_BAD_INPUT, "%s needs a value", flag.name);
    return *(*rest)++;
}

static void set(Options *options, SettingKey key, Flag flag, const char *value)
{
    options->flags[key] = flag.name;
    options->values[key] = value;
}

static void take_setting(Options *options, Flag flag, char ***rest)
{
    Span name = span_of(flag.name);
    if (!span_take_prefix(&name, "--"))
        refuse_unknown(flag.name);
    const bool is_negated = span_take_prefix(&name, "no-");
    const SettingKey key = setting_find(name);
    if (key == SETTING_COUNT || setting_info(key)->reach == REACH_RULES)
        refuse_unknown(flag.name);
    const bool is_switch = setting_info(key)->kind == VALUE_SWITCH;
    if (is_negated && (!is_switch || flag.attached != NULL))
        give_up(STATUS_BAD_INPUT, "%s: only a switch can start with --no-, and it then takes no value",
                flag.name);
    if (is_switch && flag.attached == NULL)
        set(options, key, flag, is_negated ? "off" : "on");
    else
        set(options, key, flag, take_value(flag, rest));
}

static void take_flag(Options *options, Flag flag, char ***rest)
{
    if (strcmp(flag.name, "--help") == 0 || strcmp(flag.name, "-h") == 0) {
        help_print();
        exit_after_printing();
    } else if (strcmp(flag.name, "--version") == 0) {
        puts("repeat-run " REPEAT_VERSION);
        exit_after_printing();
    } else if (strcmp(flag.name, "--junit") == 0) {
        options->junit = take_value(flag, rest);
    } else if (strcmp(flag.name, "--html") == 0) {
        options->html = take_value(flag, rest);
    } else if (strcmp(flag.name, "--gdb") == 0) {
        if (flag.attached != NULL)
            give_up(STATUS_BAD_INPUT, "--gdb takes no value");
        options->wants_debugger = true;
    } else if (strcmp(flag.name, FLAG_MAXIMUM_REPETITIONS) == 0) {
        set(options, SETTING_ATTEMPTS, flag, take_value(flag, rest));
        options->has_maximum_repetitions = true;
    } else if (strcmp(flag.name, FLAG_REPEAT_UNTIL) == 0) {
        set(options, SETTING_UNTIL, flag, take_value(flag, rest));
        options->has_repeat_until = true;
    } else {
        take_setting(options, flag, rest);
    }
}

Options options_parse(Arena *arena, char **arguments)
{
    Options options = {0};
    while (*arguments != NULL && **arguments == '-') {
        const char *word = *arguments++;
        if (strcmp(word, "--") == 0)
            break;
        const char *equals = strchrnul(word, '=');
        const Flag flag = {arena_copy(arena, word, (size_t)(equals - word)),
                           *equals == '=' ? equals + 1 : NULL};
        take_flag(&options, flag, &arguments);
    }
    if (*arguments == NULL)
        give_up(STATUS_BAD_INPUT, "no command to run. Usage: " HELP_SYNOPSIS "; see repeat-run --help");
    options.command = arguments;
    return options;
}
