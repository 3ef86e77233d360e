/* The pieces of the shell commands that the library and the reports print. */
#ifndef REPEAT_CONTRACT_NEXT_COMMAND_H
#define REPEAT_CONTRACT_NEXT_COMMAND_H

#include "preload/base/span.h"

/* What failed, with the one that we can say most about first. */
typedef enum NextSubject { NEXT_FOR_TEST, NEXT_FOR_FIXTURE, NEXT_FOR_PROGRAM } NextSubject;

/* "cd FOLDER && " */
void command_add_folder(Text *command, const char *folder);
/* "NAME=VALUE ", or nothing when a shell would not take the name for a variable's. */
void command_add_variable(Text *command, Span name, const char *value);
/* The command that looks into the test or unit `name`, up to where the program's arguments go. */
void command_add_next(Text *command, NextSubject subject, const char *name, const char *program);

#endif
