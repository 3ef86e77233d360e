/*
 * The open descriptors at the moment of a snapshot.
 *
 * A snapshot that held its own copy of a pipe, a socket or a lock would keep it open after a test closed it,
 * and a passing test could hang. With such descriptors the snapshot shares the program's table instead, and
 * is good for a retry only while the attempts have left those descriptors alone.
 */
#ifndef REPEAT_ROLLBACK_DESCRIPTORS_H
#define REPEAT_ROLLBACK_DESCRIPTORS_H

#include "preload/support/files.h"

/* A zeroed Descriptors is empty and ready. */
typedef struct Descriptors {
    Text entries;
    bool needs_sharing;
    bool has_private_file;
    int private_file;
    Text private_content;
} Descriptors;

/* `inherited` are those that the supervisor holds open anyway. Either pointer may be NULL. */
void descriptors_record(Descriptors *descriptors, const Descriptors *inherited,
                        bool (*is_private_file)(int descriptor));
bool descriptors_hold(const Descriptors *descriptors, int descriptor);
/* In a shared table: closes what was opened since. False when a recorded one is gone. */
bool descriptors_restore_table(const Descriptors *descriptors, bool (*is_exempt)(int descriptor));
/* Moves files that are open for reading back to where they were, and renews the private file. */
void descriptors_rewind(const Descriptors *descriptors, bool others_are_reading);

#endif
