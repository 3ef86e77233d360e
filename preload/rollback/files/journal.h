/*
 * The state of the file system at each savepoint, for the parts that have been touched since.
 *
 * The journal holds states, not steps: what each name led to and what each file held, at the savepoint and
 * after the run's own last change. The first is what an undo brings back. The second proves who made a
 * change: whatever differs from it is another process's work. A name is a folder and one entry in it, never a
 * path, so that renamed folders and new symbolic links cannot send an undo elsewhere.
 *
 * Everything needs the store's lock, unless it says otherwise.
 */
#ifndef REPEAT_ROLLBACK_FILES_JOURNAL_H
#define REPEAT_ROLLBACK_FILES_JOURNAL_H

#include "preload/base/files.h"
#include "preload/rollback/files/store.h"

#include <limits.h>
#include <stdatomic.h>
#include <sys/stat.h>

/* The savepoints: the start of the program, for a new start, and that of the unit, for a snapshot. */
typedef enum Level { AT_PROGRAM, AT_UNIT, LEVEL_COUNT } Level;

/* NOLINTNEXTLINE(bugprone-macro-parentheses): the argument is a name to declare. */
#define FOR_EACH_LEVEL(level) for (Level level = 0; level < LEVEL_COUNT; level++)

enum {
    MOST_SAVED_MEBIBYTES = 256,
    MOST_RECORDS = 1000000, /* a file takes two, with its name */
    DEEPEST_FOLDER = 256,
    ROOM_FOR_A_CALL = 320 * 1024, /* for the records of two paths of that depth */
    MOST_OUTPUTS = 16,
    MOST_STARTS = 128,
    LOOK_WORDS = 1024,
};

typedef struct FileState {
    mode_t mode;
    uid_t owner;
    gid_t group;
    uint32_t links;
    off_t size;
    struct timespec modified;
    struct timespec changed; /* zero when it could not be read after a change */
} FileState;

/* Why a file's old state is not in the journal. */
typedef enum Unsaved {
    IS_SAVED,
    UNSAVED_PAST_LIMIT,
    UNSAVED_LARGE_MAPPING,
    UNSAVED_UNREADABLE,
    UNSAVED_WATCHED,
    UNSAVED_SERVER,
} Unsaved;

/* A file as it was at one savepoint, and what has been done to it since. */
typedef struct Saved {
    FileState state;
    struct timespec accessed;
    off_t tail;      /* from here on the old contents are all known: they are in a block, or zero */
    uint64_t digest; /* of what the saved blocks and the tail should hold now */
    Ref block_index;
    Ref blocks;
    Ref attributes; /* the extended ones */
    Ref next;
    int inode_flags;
    uint8_t unsaved;
    bool is_listed : 1; /* without this, the rest is zero */
    bool is_new : 1;
    bool is_opened : 1; /* for writing, so it can change where no hook sees it */
    bool is_appended : 1;
    bool is_changed : 1; /* in any other way than by appending */
    bool is_written : 1; /* in its contents */
    bool is_mapped : 1;
    bool has_no_digest : 1;
    bool has_outlasted_undo : 1; /* it has stayed, with what a discarded attempt wrote */
    bool has_attributes : 1;
    bool has_inode_flags : 1;
    bool has_new_entries : 1;     /* a folder in which the run has made or removed a name */
    bool has_foreign_entries : 1; /* one in which another process has */
    bool is_foreign : 1;          /* another process has changed it too */
} Saved;

/* A file of any type, whatever its names. */
typedef struct File {
    Node node;
    FileIdentity identity;
    FileState known;
    Ref name;            /* one that leads to it; 0 for the root, or if none is known */
    Ref old_name;        /* during an undo: the name that it is to get back */
    uint32_t located_in; /* for a folder: the unit in which its name was last looked up */
    uint32_t digested;   /* bytes, up to a limit */
    bool is_root;
    bool is_gone;
    bool is_leased;          /* by the program, so opening it can block */
    bool is_watched;         /* the program would be told if it, or a file in it, were read */
    bool has_attempts_lines; /* a log to which a discarded attempt has added */
    Saved at[LEVEL_COUNT];
} File;

/* What a name led to at one savepoint. */
typedef struct Binding {
    Ref old; /* 0: the name was free */
    Ref next;
    bool is_listed;
    bool is_foreign;
} Binding;

typedef struct Name {
    Node node;
    Ref folder;
    Ref now;
    Ref earlier; /* in the list of all names */
    bool is_report;
    bool is_aside; /* made up by an undo, for a moment */
    Binding at[LEVEL_COUNT];
    char text[];
} Name;

/* What has been touched since one savepoint. */
typedef struct Changes {
    _Atomic bool is_open;
    _Atomic bool has_failed;
    _Atomic uint64_t looks_used; /* a bit for each stretch of the words */
    Ref files;
    Ref names;
    Ref objects; /* of System V */
    uint32_t block_count;
    Key mounts; /* a digest of the table of mounts, once the run has changed it */
    char failure[400];
} Changes;

/* A program that has been started, and has not yet joined the journal. */
typedef struct Start {
    _Atomic Key path_key; /* 0 for a free slot */
    uint32_t unit;
    pid_t process;
    bool can_join; /* as far as its environment and its user go */
    bool is_confined;
    char path[174];
} Start;

typedef struct Journal {
    pid_t supervisor;
    _Atomic uint32_t unit; /* counts the savepoints */
    _Atomic bool has_writers;
    _Atomic bool has_logs;
    _Atomic bool is_blind; /* to the program itself, so no later savepoint helps */
    _Atomic bool needs_new_start;
    bool has_made_files_again;
    bool is_writing; /* the holder of the lock is making a write */
    _Atomic uint32_t start_count;
    Ref index;
    Ref all_names;
    Ref free_blocks;
    Ref coverage_files;
    uint32_t record_count;
    uint32_t output_count;
    FileIdentity outputs[MOST_OUTPUTS];
    Changes since[LEVEL_COUNT];
    Start starts[MOST_STARTS];
    _Atomic uint64_t looks[LOOK_WORDS][LEVEL_COUNT]; /* side by side, so that a look touches one page */
} Journal;

/* NULL in a process that has none. */
extern Journal *journal;
/* The unit that this process is part of. To a later one, its changes are those of another process. */
extern uint32_t journal_own_unit;

/* NOLINTBEGIN(bugprone-macro-parentheses): the first argument is a name to declare. */
/* These go from the newest to the oldest. */
#define FOR_EACH_FILE(file, level)                                         \
    for (File *file = store_at(journal->since[level].files); file != NULL; \
         file = store_at(file->at[level].next))
#define FOR_EACH_NAME(name, level)                                         \
    for (Name *name = store_at(journal->since[level].names); name != NULL; \
         name = store_at(name->at[level].next))
/* NOLINTEND(bugprone-macro-parentheses) */

/* These need no lock, and make no system call. */

/* Whether the level is open and has not failed. */
bool level_is_usable(Level level);
/* Whether the changes of this process go into it. */
bool level_is_recording(Level level);
/* Says why the level cannot be undone, as `before`, `subject` and `after`. Only the first reason counts. */
void level_fail(Level level, const char *before, const char *subject, const char *after);
const char *level_failure(Level level);
/* Fails the levels that are recording. */
void journal_fail(const char *before, const char *subject, const char *after);
bool journal_is_output(const struct stat *status);

/* Takes the store's lock, with room for the records of one call. After false the journal has failed. */
bool journal_lock(void);

/* For whoever has just locked the store. */
void journal_check_last_holder(void);

/* What the run has read or asked about. It may say yes for something else, but never no for what was noted.
 */
void look_note(Key key);
bool look_is_noted(Level level, Key key);
void looks_forget(Level level);
Key look_at_file(FileIdentity identity);
Key look_into_folder(FileIdentity identity);
/* By the last part of the path alone. */
Key look_for_name(const char *path);

/* A number that is kept under a key, at first 0. */
uint32_t *journal_number(Key key);
uint32_t journal_find_number(Key key);

FileState file_state(const struct stat *status);
bool times_equal(struct timespec first, struct timespec second);
File *file_find(FileIdentity identity);
/* The record of a file as it is found. If that is not as the run left it, another process has changed it. */
File *file_observe(const struct stat *status);
/* A record for a file that has had none, listed at no level. */
File *file_add(const struct stat *status);
/* The record of a file that this process has just made. */
File *file_create(const struct stat *status);
/* Gives the record of a file that is gone to its replacement. */
void file_revive(File *file, const struct stat *status);
bool file_is_as_known(const File *file, Level level, const struct stat *status);
/* Another process has changed it. */
void file_note_foreign(File *file, Level level);
/* Starts its record at the level, unless it has one. `status` is its present one, or NULL for a new file. */
Saved *file_list(File *file, Level level, const struct stat *status);

Name *name_find(const File *folder, const char *text);
Name *name_get(const File *folder, const char *text);
/* Notes what the name is found to lead to, which may be NULL. */
void name_observe(Name *name, File *file);
/* Notes what it has been made to lead to, at no level. */
void name_set(Name *name, File *file);
/* The same for a change by this process. */
void name_change(Name *name, File *file);

/* Makes `file->name` one that `fits`, which may be NULL for any. False if none is known. */
bool file_choose_name(File *file, bool (*fits)(const Name *name));

/* Opens it by its path, without following a link. -1 with ESTALE if that leads to another file. */
int file_open(const File *file, int flags);
/* False if it is too long, or has no known name. */
bool name_path(const Name *name, char path[PATH_MAX]);
bool file_path(const File *file, char path[PATH_MAX]);
bool name_stat(const Name *name, struct stat *status);
/* For a message. Valid until the next call. */
const char *name_in_words(const Name *name);

#endif
