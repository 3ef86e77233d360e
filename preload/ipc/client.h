/* The program's end of its channel. In a process that a test forked, nothing is sent. */
#ifndef REPEAT_IPC_CLIENT_H
#define REPEAT_IPC_CLIENT_H

#include "preload/base/code.h"
#include "preload/ipc/channel.h"

/* Makes the calling process the owner on this channel. */
void client_open(uint32_t channel);
/* Costs a system call. */
bool client_is_ours(void);
/* Spares that call, for a caller that will hear of any fork before it happens. */
void client_promise_no_copies(bool promise);
pid_t client_owner(void);
uint32_t client_channel_index(void);
Channel *client_channel(void);
/* Writes ":SUPERVISOR:DESCRIPTOR:CHANNEL", by which a program that this one executes can find the channel. */
void client_write_address(char *address, size_t size);
/* In such a program. NULL when that run has ended or is out of reach. */
Channel *client_find_channel(const char *address);

void client_post(Message message);
/* The same, for a caller that has just found the channel to be ours. */
void client_post_as_owner(Message message);
/* Waits for the supervisor. `answer` may be NULL; its strings last until the next question. */
Assignment client_ask(Message message, Message *answer);
bool client_ask_whether(Message question);
/* For a new snapshot, which has asked nothing yet. */
Assignment client_await_first_assignment(void);

/* Names a function alike in every start of the program. 0 for NULL. */
Key code_key(Code code);
/* Tells the supervisor where the function lies, so that it can look it up when it needs a name. */
Key code_declare(Code code);
/* For a new supervisor, which has been told nothing. */
void code_forget_declarations(void);
/* Costs a DWARF lookup. The strings last until the next question. */
Place code_locate(Code code);

#endif
