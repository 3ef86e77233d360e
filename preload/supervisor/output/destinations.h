/* Where the output that a unit's attempts print belongs, and whether it can be captured. */
#ifndef REPEAT_SUPERVISOR_OUTPUT_DESTINATIONS_H
#define REPEAT_SUPERVISOR_OUTPUT_DESTINATIONS_H

#include "preload/base/table.h"
#include "preload/ipc/assignment.h"

#include <unistd.h>

typedef struct Destination {
    int descriptor; /* -1 when the stream cannot be captured */
    bool is_opened;
} Destination;

typedef struct Destinations {
    Destination streams[STREAM_COUNT];
    bool are_merged;
    Table(int) own_pipes; /* the descriptor to which each is forwarded */
} Destinations;

#define OWN_DESTINATIONS \
    ((Destinations){.streams = {{.descriptor = STDOUT_FILENO}, {.descriptor = STDERR_FILENO}}})

/* `found` are the program's streams. Only those that still lead where they did at the start can be captured.
 */
void destinations_open(Destinations *destinations, const FileIdentity found[STREAM_COUNT]);
void destinations_close(Destinations *destinations);
StreamSet destinations_capturable(const Destinations *destinations);

#endif
