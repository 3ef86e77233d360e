#ifndef REPEAT_RUNNER_SANITIZER_H
#define REPEAT_RUNNER_SANITIZER_H

/* Makes a sanitizer's one-line summary the message of the failure that it causes. */
void sanitizer_listen(void);

#endif
