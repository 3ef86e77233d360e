#ifndef REPEAT_RUN_HELP_H
#define REPEAT_RUN_HELP_H

#define HELP_SYNOPSIS "repeat-run [OPTION]... [--] COMMAND..."

void help_print(void);

#endif
