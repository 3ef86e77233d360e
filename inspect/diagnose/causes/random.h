/* The cause `random`: a traced source of random numbers decides the outcome. True means that it was found. */
#ifndef REPEAT_DIAGNOSE_RANDOM_H
#define REPEAT_DIAGNOSE_RANDOM_H

#include "inspect/diagnose/study.h"

/* If the test draws random numbers, has a seed decide them from now on, so that any run can be replayed. */
void random_take_control(Study *study);
/* Replays what was drawn in the runs of any experiment that have failed since the last call. */
bool random_follow_failures(const Study *study);
/* Runs it alone with ever new input. */
bool random_try_inputs(const Study *study);
/* For a test that fails now and then: generators whose draws cannot be traced, through their seeds. */
bool random_try_hidden_generators(const Study *study);
/* Concludes from WITH_SUSPECT and WITHOUT_SUSPECT, which differ in a second that the test takes as a seed. */
bool random_conclude_from_seconds(const Study *study);

#endif
