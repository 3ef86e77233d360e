/* The runner's headers together. */
#ifndef REPEAT_RUNNER_ENGINE_H
#define REPEAT_RUNNER_ENGINE_H

#include "preload/runner/announce.h"
#include "preload/runner/attempt.h"
#include "preload/runner/entry.h"
#include "preload/runner/progress.h"
#include "preload/runner/step.h"

#define engine_warn announce_warning

#endif
