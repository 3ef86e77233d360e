#include "inspect/run/help.h"

#include "inspect/lib/display.h"
#include "preload/contract/settings/setting_table.h"

#include <stdio.h>

static const char introduction[] =
    "Usage: " HELP_SYNOPSIS "\n"
    "Run COMMAND, such as a test program, make check, ctest or meson test, and retry\n"
    "or repeat the tests in it. Tests that use CMocka, Check, GLib, GoogleTest, CUnit\n"
    "or Unity are found without any change to their source or build.\n"
    "\n"
    "The part of a program that runs again is called a unit: a suite, unless --scope\n"
    "says otherwise. Each run of a unit is an attempt. With no option, a unit that\n"
    "fails gets up to three attempts.\n"
    "\n"
    "These options belong to repeat-run alone:\n";

static const struct {
    const char *flag;
    const char *help;
} own_options[] = {
    {"--junit FILE", "Writes the results of all test programs as JUnit XML."},
    {"--html FILE", "Writes the results of all test programs as one HTML page."},
    {"--gdb",
     "Repeats the tests until one fails, and opens gdb at that failure. Without --attempts or --duration, "
     "each unit is repeated for 10 seconds, or with --only for as long as it takes."},
    {FLAG_MAXIMUM_REPETITIONS " N", "Runs each test N times. All must pass, unless " FLAG_REPEAT_UNTIL
                                    " says otherwise. The scope becomes test, unless one is given."},
    {FLAG_REPEAT_UNTIL " pass|fail",
     "Repeats each test until it passes, or until it fails. The scope becomes test, unless one is given."},
    {"-h, --help", "Shows this text."},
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

static void add_values(Text *text, const SettingInfo *info)
{
    if (info->kind == VALUE_SWITCH)
        return;
    text_add(text, " ");
    if (info->kind == VALUE_KEYWORD) {
        for (const char *at = info->words; *at != '\0'; at++)
            text_add_bytes(text, *at == ',' ? "|" : at, 1);
    } else if (info->kind == VALUE_KEYWORDS) {
        text_printf(text, "%s|all", info->placeholder[0] != '\0' ? info->placeholder : info->words);
    } else {
        text_printf(text, "%s%s%s", info->placeholder, info->words[0] == '\0' ? "" : "|", info->words);
    }
    if (info->other_word[0] != '\0')
        text_printf(text, "|%s", info->other_word);
}

void help_print(void)
{
    Text text = {0};
    text_add(&text, introduction);
    for (size_t i = 0; i < sizeof own_options / sizeof *own_options; i++) {
        text_printf(&text, "  %s\n      ", own_options[i].flag);
        text_add_paragraph(&text, own_options[i].help);
    }
    text_add(&text, settings_introduction);
    for (SettingKey key = 0; key < SETTING_COUNT; key++) {
        const SettingInfo *info = setting_info(key);
        if (info->reach == REACH_RULES)
            continue;
        text_add(&text, "  ");
        setting_add_flag(&text, key);
        add_values(&text, info);
        text_printf(&text, "  (default: %s)\n      ", info->by_default);
        text_add_paragraph(&text, info->help);
    }
    printf("%s%s", text_string(&text), conclusion);
    text_release(&text);
}
