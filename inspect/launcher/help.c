#include "inspect/launcher/help.h"

#include "inspect/launcher/options.h"

#include <stdio.h>

static const char introduction[] =
    "Usage: " HELP_SYNOPSIS "\n"
    "Run COMMAND, such as a test program, make check, ctest or meson test, and retry\n"
    "or repeat the CMocka and Check tests in it.\n"
    "\n"
    "Each setting is also a variable: --max-delay is REPEAT_MAX_DELAY. A flag wins\n"
    "over its variable, and both win over the rules file.\n"
    "\n";

static const char conclusion[] =
    "\n"
    "Repeating single tests (both mean --scope test unless a scope is given):\n"
    "  " FLAG_MAXIMUM_REPETITIONS " N\n"
    "      run each test N times; all must pass, unless --repeat-until says otherwise\n"
    "  " FLAG_REPEAT_UNTIL " pass|fail\n"
    "      stop repeating a test once it has passed, or failed\n"
    "\n"
    "Reports on all the test programs that ran:\n"
    "  --junit FILE    write JUnit XML\n"
    "  --html FILE     write one HTML page\n"
    "\n"
    "  -h, --help      show this text\n"
    "  --version       show the version\n"
    "\n"
    "TIME is a number with ms, s, m or h. PATTERNS are comma-separated globs over test\n"
    "IDs, bin:PROGRAM or file:SOURCE. A switch is turned off as in --no-serial.\n"
    "\n"
    "The exit status is COMMAND's. It is 2 for a bad setting or a report that could\n"
    "not be written, 126 if COMMAND cannot be run, and 127 if it is not found.\n";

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

void help_print(void)
{
    Text text = {0};
    for (SettingKey key = 0; key < SETTING_COUNT; key++) {
        const SettingInfo *info = setting_info(key);
        if (info->reach == REACH_RULES)
            continue;
        text_add(&text, "  ");
        setting_add_flag(&text, key);
        add_values(&text, info);
        text_printf(&text, "  (default: %s)\n      %s\n", info->by_default, info->help);
    }
    printf("%s%s%s", introduction, text_string(&text), conclusion);
    text_release(&text);
}
