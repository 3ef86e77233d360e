/* The cause `memory`, and the line that valgrind gives for it. True means that the cause was found. */
#ifndef REPEAT_DIAGNOSE_MEMORY_H
#define REPEAT_DIAGNOSE_MEMORY_H

#include "inspect/diagnose/study.h"

/* A few runs with unused stack and heap filled. */
bool memory_try_filling(const Study *study);
/* For a test that fails now and then for no reason that an experiment has shown. */
bool memory_try_valgrind(const Study *study);
/* Completes a diagnosis whose cause is `memory`. */
void memory_explain(const Study *study);

#endif
