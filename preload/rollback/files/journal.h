/*
 * The state of the file system at each savepoint, for the parts that have been touched since.
 *
 * A filter sees a call before it runs and never learns its result, so the journal holds states, not steps:
 * what each name led to (a Binding) and what each file held (a Saved). A name is a folder and one entry in
 * it, never a path, so that renamed folders and new symbolic links cannot send an undo elsewhere.
 */
#ifndef REPEAT_ROLLBACK_FILES_JOURNAL_H
#define REPEAT_ROLLBACK_FILES_JOURNAL_H

#include "preload/base/key.h"
#include "preload/linux/handles.h"

/* There is one journal for each savepoint. */
typedef enum Level { AT_PROGRAM, AT_UNIT, LEVEL_COUNT } Level;

enum { MOST_SAVED_MEBIBYTES = 256, MOST_NAMES = 500000 };

typedef struct Binding Binding;
typedef struct Saved Saved;

/* A file of any type, whatever its names. */
typedef struct Inode {
    FileIdentity identity;
    mode_t type;
    int descriptor;   /* O_PATH, for a folder with names in it or a file that may lose a name; else -1 */
    int watch;        /* inotify's; else -1 */
    const char *path; /* of a folder when it was first met, for messages */
    long open_links;  /* with several names: our own opens for writing, less all closes */
    bool is_output;   /* stdout, stderr or the like */
    Saved *at[LEVEL_COUNT];
    struct Inode *next;
} Inode;

typedef struct Name {
    Inode *folder;
    const char *text;
    unsigned writers; /* how often the program's processes have it open for writing */
    int separator;    /* see outsiders.c */
    bool is_report;
    Binding *at[LEVEL_COUNT];
} Name;

typedef struct Bytes {
    const char *start; /* NULL until they are saved */
    size_t length;
} Bytes;

struct Saved {
    Inode *inode;
    struct stat status;
    Bytes content;    /* of a regular file or a symbolic link */
    Bytes attributes; /* the extended ones */
    const char *why_unsaved;
    bool hides_changes; /* its times may stay the same when it is written */
    bool is_bound;      /* it had one of the journal's names */
    bool is_held;       /* the program had it open */
    bool is_appended;
    bool has_new_attributes;
    bool has_others_changes; /* a folder in which something stays changed */
    Saved *next;

    /* Worked out for each undo. */
    Binding *place;
    unsigned missing_names;
    bool is_lost; /* it has no name left */
    bool differs;
    bool needs_contents;
    bool is_written_by_others;
    bool stays;
    bool is_new_folder;
    bool is_made_again;
    mode_t mode_to_give_back;
};

struct Binding {
    Name *name;
    Saved *old; /* NULL: the name was free */
    bool is_only_appended;
    bool is_changed;
    bool is_changed_by_others;
    unsigned held_writers; /* `writers` at the savepoint, if the program had it open */
    unsigned held_handles;
    Binding *next; /* the one before it in time */

    /* Worked out for each undo. */
    mode_t type; /* of what has the name now; 0 for nothing */
    FileIdentity identity;
    Saved *now; /* NULL if that is new */
    bool stays;
};

typedef struct Journal {
    bool is_open;
    Text failure; /* why it cannot be undone */
    Binding *bindings;
    Saved *files;
    size_t binding_count;
    size_t saved_bytes;
    Arena arena;
} Journal;

extern Journal journals[LEVEL_COUNT];

/* Both forget what the journal held. */
void journal_open(Level level);
void journal_close(Level level);
bool journal_is_recording(Level level);
/* Only the first failure counts. */
void journal_fail(Level level, const char *format, ...) __attribute__((format(printf, 2, 3)));
void journals_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

Saved *journal_save_status(Level level, Inode *inode, const struct stat *status);
Binding *journal_add_binding(Level level, Name *name);

Inode *inode_find(const struct stat *status);
Inode *inode_get(const struct stat *status);
/* Keeps a copy of the descriptor. False, with errno set, when too few are left. */
bool inode_hold(Inode *inode, int descriptor);
/* Its number may now be given to another file. */
void inode_forget(Inode *inode);
/* The file has been made again, and this is it. */
void inode_revive(Inode *inode, const struct stat *status);
void inode_set_watch(Inode *inode, int watch);
Inode *inode_of_watch(int watch);

Name *name_find(const Inode *folder, const char *text);
Name *name_get(Inode *folder, const char *text);
/* Valid until the next call. */
const char *name_path(const Name *name);
void folder_note_path(Inode *folder);

size_t names_count(void);
/* Forgets every inode and name. The journals must be closed. */
void names_release(void (*stop_watch)(int watch));

#endif
