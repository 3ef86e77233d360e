#include "inspect/run/options.h"

#include "inspect/lib/display.h"
#include "inspect/lib/options.h"
#include "inspect/run/say.h"
#include "preload/base/status.h"
#include "preload/base/vector.h"
#include "preload/contract/settings/setting_table.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define HELP_SYNOPSIS "repeat-run [OPTION]... [--] COMMAND..."
#define FLAG_MAXIMUM_REPETITIONS "--maximum-repetitions"
#define FLAG_REPEAT_UNTIL "--repeat-until"

static const char overview[] =
    "Usage: " HELP_SYNOPSIS "\n"
    "Examples:\n"
    "  repeat-run ctest                        retry the tests that fail\n"
    "  repeat-run --junit out.xml make check   also write a report for CI\n"
    "  repeat-run --duration 1m ./tests        hunt for a rare failure\n"
    "  repeat-run --gdb ./tests                hunt, and open gdb at the failure\n"
    "\n"
    "Runs COMMAND and retries or repeats its CMocka, Check, GLib, GoogleTest, CUnit\n"
    "and Unity tests, with no change to their source or build.\n"
    "\n"
    "Retry:\n"
    "  --attempts N          Allow this many attempts, the first included (3).\n"
    "  --scope SCOPE         Repeat each process, suite (default), case or test.\n"
    "  --timeout TIME        End and retry a test that hangs, as in 30s or 2m.\n"
    "  --flaky fail          Retry, but fail the run if a test was flaky.\n"
    "  --unhooked repeat     Also retry scripts and tests without a framework.\n"
    "  --config FILE|none    Read rules for single tests (./repeat.ini).\n"
    "\n"
    "Hunt, which is to repeat tests in order to see them fail:\n"
    "  --duration TIME       Repeat each suite for this long, or until it fails.\n"
    "  --criteria EVERY      Go on after a failure, and measure the failure rate.\n"
    "  --only PATTERNS       Run only these tests, as in cache/* or Suite.Test.\n"
    "  -j, --jobs N|auto     Make this many attempts at once.\n"
    "  --shuffle             Give each attempt a new order of tests.\n"
    "  --chaos all           Vary thread timing, load, memory and the clock.\n"
    "  --gdb                 Open gdb at the first failure.\n"
    "\n"
    "Report:\n"
    "  --junit FILE          Write the results as JUnit XML.\n"
    "  --html FILE           Write the results as one HTML page.\n"
    "  --report-dir FOLDER   Keep the event files there; none turns off the history.\n"
    "\n"
    "Afterwards, in the same folder:\n"
    "  repeat-inspect report          shows what was flaky in the last runs\n"
    "  repeat-inspect diagnose ID     finds out why that test fails\n"
    "\n"
    "The exit status is that of COMMAND, or 2 for a mistake in the options.\n"
    "For all options, see repeat-run --help=all or man repeat-run.\n";

static const char introduction[] =
    "Usage: " HELP_SYNOPSIS "\n"
    "The part of a program that runs again is called a unit: a suite, unless --scope\n"
    "says otherwise. Each run of a unit is an attempt. With no option, a unit that\n"
    "fails gets up to three attempts.\n"
    "\n"
    "These options belong to repeat-run alone:\n";

static const struct {
    const char *flag;
    const char *help;
} own_help[] = {
    {"--junit FILE", "Writes the results of all test programs as JUnit XML."},
    {"--html FILE", "Writes the results of all test programs as one HTML page."},
    {"--gdb",
     "Repeats the tests until one fails, and opens gdb at that failure. Without --attempts or --duration, "
     "each unit is repeated for 10 seconds, or with --only for as long as it takes."},
    {FLAG_MAXIMUM_REPETITIONS " N", "Runs each test N times. All must pass, unless " FLAG_REPEAT_UNTIL
                                    " says otherwise. The scope becomes test, unless one is given."},
    {FLAG_REPEAT_UNTIL " pass|fail",
     "Repeats each test until it passes, or until it fails. The scope becomes test, unless one is given."},
    {"-h, --help", "Shows examples and the common options. With --help=all it shows all options."},
    {"--version", "Shows the version."},
};

static const char settings_introduction[] =
    "\n"
    "These options are the library's settings, and can also be given as variables:\n"
    "--max-delay is REPEAT_MAX_DELAY. An option wins over its variable, and both win\n"
    "over the rules file. To turn a switch off, write it as in --no-serial.\n";

static const char conclusion[] =
    "\n"
    "TIME is a number with ms, s, m or h. PATTERNS are globs with commas between\n"
    "them, and each names test IDs, bin:PROGRAM or file:SOURCE.\n"
    "\n"
    "The exit status is that of COMMAND, with these exceptions. It is 2 for a bad\n"
    "setting, for a report that could not be written, when --only matches no test,\n"
    "and when EVERY or until fail finds no test to repeat. It is 126 if COMMAND\n"
    "cannot be run, and 127 if it is not found.\n";

enum { HELP_WIDTH = 80 };

static void add_values(Text *text, const SettingInfo *info)
{
    if (info->kind == VALUE_SWITCH)
        return;
    text_add(text, " ");
    if (info->kind == VALUE_KEYWORD) {
        for (const char *at = info->words; *at != '\0'; at++)
            text_add_bytes(text, *at == ',' ? "|" : at, 1);
    } else if (info->kind == VALUE_KEYWORDS) {
        text_printf(text, "%s|all", info->words);
    } else {
        text_printf(text, "%s%s%s", info->placeholder, info->words[0] == '\0' ? "" : "|", info->words);
    }
    if (info->other_word[0] != '\0')
        text_printf(text, "|%s", info->other_word);
}

static void help_print_all(void)
{
    Text text = {0};
    text_add(&text, introduction);
    for (size_t i = 0; i < sizeof own_help / sizeof *own_help; i++) {
        text_printf(&text, "  %s\n      ", own_help[i].flag);
        text_add_paragraph(&text, own_help[i].help);
    }
    text_add(&text, settings_introduction);
    for (SettingKey key = 0; key < SETTING_COUNT; key++) {
        const SettingInfo *info = setting_info(key);
        if (info->reach == REACH_RULES)
            continue;
        const size_t line = text.length;
        text_add(&text, key == SETTING_JOBS ? "  -j, " : "  ");
        setting_add_flag(&text, key);
        add_values(&text, info);
        if (text.length - line + strlen("  (default: )") + strlen(info->by_default) > HELP_WIDTH)
            text_add(&text, "\n  ");
        text_printf(&text, "  (default: %s)\n      ", info->by_default);
        text_add_paragraph(&text, info->help);
    }
    printf("%s%s", text_string(&text), conclusion);
    text_release(&text);
}

enum {
    OPTION_VERSION = FIRST_OPTION,
    OPTION_JUNIT,
    OPTION_HTML,
    OPTION_GDB,
    OPTION_MAXIMUM_REPETITIONS,
    OPTION_REPEAT_UNTIL,
    /* Each is followed by one for every setting. */
    OPTION_SETTING,
    OPTION_NEGATED = OPTION_SETTING + SETTING_COUNT,
};

static const struct option own_options[] = {
    {&FLAG_MAXIMUM_REPETITIONS[2], required_argument, NULL, OPTION_MAXIMUM_REPETITIONS},
    {&FLAG_REPEAT_UNTIL[2], required_argument, NULL, OPTION_REPEAT_UNTIL},
    {"junit", required_argument, NULL, OPTION_JUNIT},
    {"html", required_argument, NULL, OPTION_HTML},
    {"gdb", no_argument, NULL, OPTION_GDB},
    {"help", optional_argument, NULL, OPTION_HELP},
    {"version", no_argument, NULL, OPTION_VERSION},
};

static const struct option *all_options(Arena *arena)
{
    struct option *options =
        arena_alloc(arena, COUNT_OF(own_options) + 2 * (size_t)SETTING_COUNT + 1, sizeof *options);
    struct option *next = mempcpy(options, own_options, sizeof own_options);
    Text flag = {0};
    for (SettingKey key = 0; key < SETTING_COUNT; key++) {
        const SettingInfo *info = setting_info(key);
        if (info->reach == REACH_RULES)
            continue;
        text_truncate(&flag, 0);
        setting_add_flag(&flag, key);
        const size_t size = flag.length + sizeof "no";
        char *negated = arena_alloc(arena, size, 1);
        snprintf(negated, size, "no-%s", flag.bytes + strlen("--"));
        const char *name = negated + strlen("no-");
        *next++ = (struct option){name, info->kind == VALUE_SWITCH ? optional_argument : required_argument,
                                  NULL, OPTION_SETTING + (int)key};
        if (info->kind == VALUE_SWITCH)
            *next++ = (struct option){negated, no_argument, NULL, OPTION_NEGATED + (int)key};
    }
    text_release(&flag);
    return options;
}

static _Noreturn void exit_after_printing(void)
{
    if (fflush(stdout) != 0 || ferror(stdout))
        give_up(STATUS_BAD_INPUT, "cannot write to stdout");
    exit(0);
}

static _Noreturn void refuse_unknown(const OptionParser *parser)
{
    Span name = span_of(parser->name + strspn(parser->name, "-"));
    if (span_is_word(name, "markdown") || span_is_word(name, "json") || span_is_word(name, "rules"))
        give_up(STATUS_BAD_INPUT,
                "unknown option %s; after the run, repeat-inspect report %s FILE writes that", parser->name,
                parser->name);
    const SettingKey key = setting_for_synonym(name);
    const char *nearest = options_nearest(parser);
    if (span_take_prefix(&name, "no-") && setting_find(name) != SETTING_COUNT)
        give_up(STATUS_BAD_INPUT, "%s: only a switch can start with --no-; see repeat-run --help=all",
                parser->name);
    Text flag = {0};
    if (key != SETTING_COUNT)
        setting_add_flag(&flag, key);
    else if (nearest != NULL)
        text_printf(&flag, "--%s", nearest);
    else
        give_up(STATUS_BAD_INPUT, "unknown option %s; see repeat-run --help", parser->name);
    give_up(STATUS_BAD_INPUT, "unknown option %s; did you mean %s? See repeat-run --help", parser->name,
            flag.bytes);
}

static void set(Options *options, SettingKey key, const char *flag, const char *value)
{
    options->flags[key] = flag;
    options->values[key] = value;
}

static void take_setting(Options *options, int option, const OptionParser *parser)
{
    const bool is_negated = option >= OPTION_NEGATED;
    const SettingKey key = (SettingKey)(option - (is_negated ? OPTION_NEGATED : OPTION_SETTING));
    set(options, key, parser->name, parser->value != NULL ? parser->value : is_negated ? "off" : "on");
}

static void take_option(Options *options, int option, const OptionParser *parser)
{
    switch (option) {
    case OPTION_HELP:
        if (parser->value == NULL)
            fputs(overview, stdout);
        else if (strcmp(parser->value, "all") == 0)
            help_print_all();
        else
            give_up(STATUS_BAD_INPUT, "--help takes only the value all");
        exit_after_printing();
    case OPTION_VERSION:
        puts("repeat-run " REPEAT_VERSION);
        exit_after_printing();
    case OPTION_JUNIT:
        options->junit = parser->value;
        break;
    case OPTION_HTML:
        options->html = parser->value;
        break;
    case OPTION_GDB:
        options->wants_debugger = true;
        break;
    case OPTION_MAXIMUM_REPETITIONS:
        set(options, SETTING_ATTEMPTS, parser->name, parser->value);
        options->has_maximum_repetitions = true;
        break;
    case OPTION_REPEAT_UNTIL:
        set(options, SETTING_UNTIL, parser->name, parser->value);
        options->has_repeat_until = true;
        break;
    default:
        take_setting(options, option, parser);
    }
}

Options options_parse(Arena *arena, int argc, char **argv)
{
    Options options = {0};
    Text error = {0};
    OptionParser parser = options_start(arena, all_options(arena), argc, argv, true);
    for (int option; (option = options_next(&parser, &error)) != OPTIONS_END;) {
        if (option == OPTION_MISTAKE && parser.is_unknown)
            refuse_unknown(&parser);
        if (option == OPTION_MISTAKE)
            give_up(STATUS_BAD_INPUT, "%s", text_string(&error));
        take_option(&options, option, &parser);
    }
    if (*parser.rest == NULL)
        give_up(STATUS_BAD_INPUT, "no command to run. Usage: " HELP_SYNOPSIS "; see repeat-run --help");
    options.command = parser.rest;
    return options;
}
