/* Names a test that is only a command line. No driver but automake tells its tests their names. */
#ifndef REPEAT_UNHOOKED_TEST_NAME_H
#define REPEAT_UNHOOKED_TEST_NAME_H

#include "preload/contract/patterns/pattern.h"

/*
 * `program` is the file name of the script or program, past any interpreter or wrapper. `command_line` is
 * that name with the arguments that follow it, and `id` has their digest, so that two tests of one program
 * stay apart.
 */
Subject test_name_of(Arena *arena, char *const *arguments);
/* The same name again, from two of its members. */
Subject test_name_from(Arena *arena, const char *program, const char *command_line);

#endif
