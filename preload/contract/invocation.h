/*
 * How a program is started, and the shell commands that start it again.
 *
 * Any argument or variable may hold a secret, and no name tells which. So their values go only into a record,
 * a shell script that its owner alone can read, and everything that is printed or stored is made from a
 * RedactedInvocation, which holds none. A printed command reads the record, and then refers to the values:
 *
 *     (. /tmp/librepeat-1000/tests-5f0c2a91d7e3.sh && cd /build && URL="$URL" /build/tests "$@")
 */
#ifndef REPEAT_CONTRACT_INVOCATION_H
#define REPEAT_CONTRACT_INVOCATION_H

#include "preload/base/text.h"
#include "preload/base/vector.h"

#include <stdint.h>

/* Once a word has been added, a NULL follows the last one, as exec wants it. */
typedef Vector(char *) Words;

void words_add(Arena *arena, Words *words, const char *word);
/* Unless it is among them already. */
void words_add_once(Arena *arena, Words *words, const char *word);
bool words_include(Words words, const char *word);
void words_printf(Arena *arena, Words *words, const char *format, ...) __attribute__((format(printf, 3, 4)));
/* `list` ends with NULL. */
Words words_of(Arena *arena, char *const *list);

typedef struct Invocation {
    const char *folder; /* NULL for the current one */
    Words command;      /* the program, and then its arguments */
    Words environment;  /* NAME=VALUE for each */
} Invocation;

/* NULL when it is not set. */
const char *invocation_variable(const Invocation *invocation, const char *name);
/* Replaces any earlier value. NULL unsets it. Copies of the invocation keep their own environment. */
void invocation_set(Arena *arena, Invocation *invocation, const char *name, const char *value);

/* Whether the variable is one of ours, or one that a shell or a driver keeps for itself. */
bool variable_is_bookkeeping(const char *entry);

typedef struct RedactedInvocation {
    const char *folder; /* NULL for the current one */
    const char *program;
    const char *preloads; /* the libraries in LD_PRELOAD besides ours, or NULL */
    Words variables;      /* only their names */
    size_t argument_count;
    const char *record; /* NULL when none is needed, or none could be written */
} RedactedInvocation;

/* Takes the user's ID. Not TMPDIR, which a driver may remove, or CI may publish with the build folder. */
#define RECORDS_FOLDER "/tmp/librepeat-%u"

/* Writes the record. The environment should hold only what the program would lack in a plain shell. */
RedactedInvocation invocation_redact(Arena *arena, const Invocation *invocation);

/* Tells command lines apart. With 24 bits, it is too short to give away what they hold. */
typedef struct Digest {
    char text[7];
} Digest;

Digest digest_of_words(char *const *words, size_t count);

/* What the product itself puts around the program in a printed command. */
typedef struct CommandPrefix {
    Words variables;     /* NAME=VALUE for each */
    const char *library; /* to preload; may be NULL */
    Words wrapper;       /* a program that runs the rest of the line, with its options */
} CommandPrefix;

/* Adds one line for a POSIX shell. */
void invocation_add_command(Text *line, const RedactedInvocation *invocation, const CommandPrefix *prefix);

/* What failed, with the one that we can say most about first. */
typedef enum NextSubject { NEXT_FOR_TEST, NEXT_FOR_FIXTURE, NEXT_FOR_PROGRAM } NextSubject;

/* Adds the command that looks into the test or unit `name`. */
void invocation_add_next_command(Text *line, const RedactedInvocation *invocation, NextSubject subject,
                                 const char *name);

#endif
