/* The text of repeat-run --help. */
#ifndef REPEAT_RUN_HELP_H
#define REPEAT_RUN_HELP_H

#define HELP_SYNOPSIS "repeat-run [OPTION]... [--] COMMAND..."
#define FLAG_MAXIMUM_REPETITIONS "--maximum-repetitions"
#define FLAG_REPEAT_UNTIL "--repeat-until"

void help_print(void);

#endif
