/* repeat-run's command line. */
#ifndef REPEAT_RUN_OPTIONS_H
#define REPEAT_RUN_OPTIONS_H

#include "preload/base/arena.h"
#include "preload/contract/settings/setting_table.h"

typedef struct Options {
    /* For each setting, the flag as it was written and its value; NULL when there was none. */
    const char *flags[SETTING_COUNT];
    const char *values[SETTING_COUNT];
    bool has_maximum_repetitions;
    bool has_repeat_until;
    bool wants_debugger;
    const char *junit;
    const char *html;
    char **command;
} Options;

/* Exits for --help, --version and mistakes. */
Options options_parse(Arena *arena, int argc, char **argv);

#endif
