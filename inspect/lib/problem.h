/* Why a file could not be read. A zeroed Problem means that nothing went wrong. */
#ifndef REPEAT_LIB_PROBLEM_H
#define REPEAT_LIB_PROBLEM_H

#include <limits.h>
#include <stdbool.h>

typedef struct Problem {
    char text[PATH_MAX + 256];
} Problem;

/* Keeps only the first problem, which is the cause of the others. */
void problem_note(Problem *problem, const char *path, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* For `return PROBLEM(...)` in a function that answers whether it succeeded. */
#define PROBLEM(...) (problem_note(__VA_ARGS__), false)

bool problem_occurred(const Problem *problem);
void problem_warn(const Problem *problem);
/* Prints it as an error and returns the exit status for bad input. */
int problem_refuse(const Problem *problem);

#endif
