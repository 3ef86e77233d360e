/* Which frameworks a program uses, whether the library can hook it and, if not, what to do. */
#ifndef REPEAT_DOCTOR_CHECKUP_H
#define REPEAT_DOCTOR_CHECKUP_H

#include "inspect/binary/executable/framework_use.h"
#include "preload/base/vector.h"

typedef struct Checkup {
    Arena arena;
    Vector(FrameworkUse) uses;
    const char *obstacle; /* NULL when it can be hooked. */
    const char *fix;
    const char *other_fix; /* May be NULL. */
} Checkup;

/* `path` is as the user gave it, for the commands in a fix. */
void checkup_init(Checkup *checkup, const Executable *program, const char *path);
void checkup_deinit(Checkup *checkup);

bool is_shared_object(const LoadedFile *part);
bool is_fully_static(const LoadedFile *part);

#endif
