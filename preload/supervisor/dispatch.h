/* Reads a lane, and acts on each message. */
#ifndef REPEAT_SUPERVISOR_DISPATCH_H
#define REPEAT_SUPERVISOR_DISPATCH_H

#include "preload/supervisor/workers.h"

void dispatch_messages(Seat *seat);

#endif
