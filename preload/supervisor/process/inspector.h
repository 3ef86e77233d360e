/* Runs repeat-inspect, so that libdwarf and libunwind never enter the test program. */
#ifndef REPEAT_SUPERVISOR_PROCESS_INSPECTOR_H
#define REPEAT_SUPERVISOR_PROCESS_INSPECTOR_H

#include "preload/base/text.h"

/* Gives the command `text` as its input, and replaces that with its output; with nothing if it fails. */
void inspector_ask(const char *command, const char *argument, Text *text);

#endif
