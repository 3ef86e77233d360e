#ifndef REPEAT_INSPECT_LAUNCHER_HELP_H
#define REPEAT_INSPECT_LAUNCHER_HELP_H

#define HELP_SYNOPSIS "repeat-run [OPTION]... [--] COMMAND..."

void help_print(void);

#endif
