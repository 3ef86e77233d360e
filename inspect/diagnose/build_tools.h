/* Notices a test program that is meant to be started by CTest or Meson, which set its folder and variables.
 */
#ifndef REPEAT_DIAGNOSE_BUILD_TOOLS_H
#define REPEAT_DIAGNOSE_BUILD_TOOLS_H

#include "preload/base/text.h"

#include <stdbool.h>

/* Adds the shell command that runs `program` through its build tool. False when no tool is known to run it.
 */
bool build_tool_add_command(Text *command, const char *program);

#endif
