/* Runs each neighbour alone and traced, to learn which files, ports and IPC keys several of them use. */
#ifndef REPEAT_BETWEEN_RESOURCES_H
#define REPEAT_BETWEEN_RESOURCES_H

#include "inspect/between/trial.h"

typedef struct User {
    Neighbour *neighbour;
    bool changes;
    bool only_appends;
    bool removes_it; /* the resource itself, and not only something in it */
} User;

typedef Vector(User) Users;

/* A folder that a neighbour makes or removes stands for all that is in it. */
typedef struct Resource {
    const char *name;
    Users users;     /* in the command's order */
    bool is_on_disk; /* now, and it can be hidden */
} Resource;

typedef Vector(Resource *) Resources;

/* Those that two use and one changes. The others are run only if a wanted neighbour uses anything. */
Resources resources_survey(Bench *bench, Neighbours neighbours);

const User *users_find(Users users, const Neighbour *neighbour);
/* The name by which all neighbours know what a trace names, whatever their links and working folders. */
const char *resource_name(Arena *arena, const char *traced);
bool resource_holds(const Resource *resource, const char *name);
/* Whether the file came after the program was built, and so is no source or product of the build before it.
 */
bool file_is_younger_than(const char *path, const Neighbour *neighbour);

#endif
