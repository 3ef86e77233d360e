/* Reads a channel, and acts on each message. */
#ifndef REPEAT_SUPERVISOR_DISPATCH_H
#define REPEAT_SUPERVISOR_DISPATCH_H

#include "preload/supervisor/workers.h"

void dispatch_messages(Supervisor *supervisor, Worker *worker);

#endif
