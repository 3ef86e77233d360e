/* repeat-run's own lines, on stderr. */
#ifndef REPEAT_RUN_SAY_H
#define REPEAT_RUN_SAY_H

void say(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Says what is wrong and exits. */
_Noreturn void give_up(int status, const char *format, ...) __attribute__((format(printf, 2, 3)));

#endif
