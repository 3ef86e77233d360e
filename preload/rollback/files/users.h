/* Finds the processes that have a file open or work in a folder. An undo must not pull it from under them. */
#ifndef REPEAT_ROLLBACK_FILES_USERS_H
#define REPEAT_ROLLBACK_FILES_USERS_H

#include "preload/base/vector.h"
#include "preload/rollback/files/journal.h"

typedef struct Use {
    pid_t process;
    bool is_own;
    const char *path;      /* for another process */
    FileIdentity identity; /* for one of ours */
} Use;

/* Zeroed but for the first three, it is ready. It reads /proc only when it has to. */
typedef struct Users {
    pid_t holder;          /* the process whose memory the next attempt gets */
    pid_t program;         /* that began the unit */
    bool attempt_is_alive; /* so all the run's processes count as ours */
    bool has_read_proc;    /* set it at once to find nobody */
    Vector(Use) uses;
    Arena arena;
} Users;

/* What users_find_other() gives for a process that /proc does not show. */
enum { UNKNOWN_USER = -1 };

/*
 * Another process that uses the file, or anything in it if it is a folder; 0 for none. `descriptor` is open
 * on a regular file, or -1. If nobody else has that open, it is left with a lease, which holds up whoever
 * tries.
 */
pid_t users_find_other(Users *users, const File *file, int descriptor);
/* False if someone has tried to open the file since it was leased. */
bool lease_is_unbroken(int descriptor);
/* Whether the holder has this open, of whatever type. */
bool users_holder_has(const Users *users, FileIdentity identity);
/* Makes it read /proc again. */
void users_forget(Users *users);

/* Whether a process outside the run, such as another test of the same driver, works in one of these folders.
 */
bool neighbours_work_in(const FileIdentity *folders, size_t count);

#endif
