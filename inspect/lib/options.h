/* The command lines of all commands, on getopt_long. Abbreviations are refused: a later option would break
 * them. */
#ifndef REPEAT_LIB_OPTIONS_H
#define REPEAT_LIB_OPTIONS_H

#include "preload/base/arena.h"
#include "preload/base/text.h"

#include <getopt.h>

/* What options_next() gives besides the `val` of an option, which must be at least FIRST_OPTION. */
enum { OPTIONS_END = -1, OPTION_OPERAND = 1, OPTION_MISTAKE = '?', OPTION_HELP = 'h', FIRST_OPTION = 256 };

#define HELP_OPTION                            \
    {                                          \
        "help", no_argument, NULL, OPTION_HELP \
    }

typedef struct OptionParser {
    const char *name;  /* of the last option, as in --junit; also of an unknown one */
    const char *value; /* of the last option, or the operand; may be NULL */
    char **rest;       /* at OPTIONS_END: the words that are left, without a leading -- */
    bool is_unknown;   /* with OPTION_MISTAKE */

    Arena *arena;
    const struct option *options;
    int count;
    char **words;
    bool stops_at_operand;
} OptionParser;

/* `argv[0]` is the command's name. A command that runs another one stops at the first operand. */
OptionParser options_start(Arena *arena, const struct option *options, int argc, char **argv,
                           bool stops_at_operand);
/* With OPTION_MISTAKE, adds it to `error`. */
int options_next(OptionParser *parser, Text *error);
/* The option that an unknown one may be a slip for, without its dashes; NULL when none is close. */
const char *options_nearest(const OptionParser *parser);

/* For repeat-inspect: prints the mistake in `error` and the usage's first line, or without one the help.
 * Gives the status.
 */
int options_answer(const char *usage, const Text *error);

#endif
