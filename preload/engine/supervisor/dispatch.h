/* Reads a lane, and acts on each message. */
#ifndef REPEAT_ENGINE_SUPERVISOR_DISPATCH_H
#define REPEAT_ENGINE_SUPERVISOR_DISPATCH_H

#include "preload/engine/supervisor/seats.h"

void dispatch_messages(Seat *seat);

#endif
