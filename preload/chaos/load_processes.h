/*
 * The `cpu` mode: processes that want the processors in bursts.
 *
 * They end without a signal to their parent, which hides them from wait() and SIGCHLD. They hold no
 * descriptor, and die with the thread that started them.
 */
#ifndef REPEAT_CHAOS_LOAD_PROCESSES_H
#define REPEAT_CHAOS_LOAD_PROCESSES_H

#include "preload/base/text.h"

#include <stdint.h>

void load_processes_start(uint64_t seed);
void load_processes_describe(Text *text);
void load_processes_stop(void);

#endif
