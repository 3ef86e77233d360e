/* New images of the program, for attempts that no snapshot can start. */
#ifndef REPEAT_ENGINE_SUPERVISOR_IMAGE_H
#define REPEAT_ENGINE_SUPERVISOR_IMAGE_H

#include "preload/engine/supervisor/seats.h"

/* Runs the program again as it was first started. It joins the run on the lane of `seat`. */
void image_start(Seat *seat);

#endif
