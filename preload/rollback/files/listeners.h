/* The descriptors on which filtered calls wait: one for the program, and one for each new start. */
#ifndef REPEAT_ROLLBACK_FILES_LISTENERS_H
#define REPEAT_ROLLBACK_FILES_LISTENERS_H

#include <linux/seccomp.h>
#include <poll.h>
#include <stdbool.h>
#include <stddef.h>

enum { MOST_LISTENERS = 1024 };

typedef struct Listeners {
    struct pollfd items[MOST_LISTENERS];
    size_t count;
} Listeners;

bool listeners_add(Listeners *listeners, int listener);
/*
 * `polled` is a copy of the items after poll(). Lets each waiting call go on, after `record` (which may be
 * NULL) has seen it, and drops the listeners whose processes have all ended. True if there was a call.
 */
bool listeners_serve(Listeners *listeners, const struct pollfd *polled,
                     void (*record)(int listener, const struct seccomp_notif *notice));
/*
 * A filtered call fails once its listener is closed. So if a process of the program outlives the run, this
 * starts one more, which lets its calls go on and ends with it.
 */
void listeners_hand_over(Listeners *listeners);

#endif
