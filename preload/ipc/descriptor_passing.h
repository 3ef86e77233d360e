/*
 * Hands a descriptor from the supervisor to the program, over a socket that exists for that moment only. So
 * the program need not keep any descriptor of ours where a test could find it.
 *
 * pidfd_getfd() would be quicker, but it counts as tracing: Yama logs it, and some seccomp filters kill for
 * it.
 */
#ifndef REPEAT_IPC_DESCRIPTOR_PASSING_H
#define REPEAT_IPC_DESCRIPTOR_PASSING_H

#include <stddef.h>
#include <stdint.h>
#include <sys/un.h>

/* In the program: a duplicate of the supervisor's descriptor, or -1, as in another network namespace. */
int descriptor_fetch(int supervisors_descriptor);
/* In the supervisor, for MESSAGE_SEND_DESCRIPTOR. */
void descriptor_send(int descriptor, uint64_t address);
/* Sends one or two. `name` is NULL for a connected socket. */
void descriptors_send(int socket, struct sockaddr_un *name, const int *descriptors, size_t count);

#endif
