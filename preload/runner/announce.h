/* What the supervisor must know across attempts and new starts of the program. */
#ifndef REPEAT_RUNNER_ANNOUNCE_H
#define REPEAT_RUNNER_ANNOUNCE_H

/* It is printed once, however often the program is run up to this point. */
void announce_warning(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* The framework will create this file if it is missing. It is removed before the program is run again. */
void announce_report_file(const char *path);

#endif
