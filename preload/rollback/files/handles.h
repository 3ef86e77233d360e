/*
 * The program's handles on files: its descriptors, its shared mappings and its working folder. They must lead
 * to what the next attempt is meant to see, which is a restored file or a file in the sandbox.
 */
#ifndef REPEAT_ROLLBACK_FILES_HANDLES_H
#define REPEAT_ROLLBACK_FILES_HANDLES_H

/* In the program at the unit's savepoint, before any snapshot is taken. */
void handles_record(void);
/* At the start of a later attempt: moves write offsets back, and reopens what had to be created again. */
void handles_follow_restore(void);

#endif
