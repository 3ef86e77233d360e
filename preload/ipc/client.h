/* The program's end of its lane. In a process that a test forked, nothing is sent. */
#ifndef REPEAT_IPC_CLIENT_H
#define REPEAT_IPC_CLIENT_H

#include "preload/ipc/channel.h"
#include "preload/runner/plan.h"

/* Makes the calling process the speaker on this lane. */
void link_open(uint32_t lane);
/* Costs a system call. */
bool link_is_ours(void);
pid_t link_speaker(void);
uint32_t link_lane_index(void);
Lane *link_lane(void);

void link_post(Message message);
/* The same, for a caller that has just found the link to be ours. */
void link_post_as_speaker(Message message);
/* Waits for the supervisor. `answer` may be NULL; its strings last until the next question. */
Order link_ask(Message message, Message *answer);
/* For a new snapshot, which has asked nothing yet. */
Order link_await_first_order(void);

/* Names a function alike in every image of the program. 0 for NULL. */
Key code_key(Code code);
/* Tells the supervisor where the function lies, so that it can look it up when it needs a name. */
Key code_declare(Code code);
/* For a new supervisor, which has been told nothing. */
void code_forget_declarations(void);
/* Costs a DWARF lookup. The strings last until the next question. */
Place code_locate(Code code);

#endif
