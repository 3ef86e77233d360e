/*
 * Input that the program inherited and that can be read only once, such as a pipe on stdin. Nothing brings it
 * back, so all that the supervisor can do is to notice when it has been read.
 */
#ifndef REPEAT_ROLLBACK_INPUT_H
#define REPEAT_ROLLBACK_INPUT_H

#include "preload/rollback/inherited.h"
#include "preload/rollback/rollback.h"

extern const RollbackMethod input_rollback;

/*
 * In the supervisor, before the program's code runs. A program that supervises itself gets no descriptors to
 * watch with, so there input that arrives and is read within one attempt shows only if stdio has read it.
 */
void input_watch(bool inside_program);
/* In a copy of the supervisor that becomes the program. */
void input_stop_watching(void);
/* In the supervisor, just before it exits. */
void input_end_watch(void);
/*
 * The supervisor holds inherited descriptors for a new start, so it must close a pipe or socket when the
 * program has. Then the other end has seen the close, and the unit cannot be retried. True while any are
 * left.
 */
bool input_follow_closes(bool (*is_closed)(const void *context, const Inherited *entry), const void *context);
/* Whether there is any such input left. */
bool input_may_be_read(void);
/* False, with `why_not`, if some has been read since the program began. */
bool input_is_as_at_start(Text *why_not);

#endif
