/*
 * The test drivers: how to recognise one, and how it judges a test.
 *
 * inspect/drivers/ asks ctest and meson for their tests, and unhooked/drivers.c tells which of them a driver
 * is starting. The test's processes then find its DriverTerms in their environment.
 */
#ifndef REPEAT_CONTRACT_DRIVERS_H
#define REPEAT_CONTRACT_DRIVERS_H

#include "preload/base/clock.h"
#include "preload/base/key.h"
#include "preload/base/text.h"
#include "preload/contract/variables.h"

#include <sys/types.h>

typedef enum Driver {
    DRIVER_NONE,
    DRIVER_CTEST,
    DRIVER_MESON,
    DRIVER_AUTOMAKE, /* a script of the parallel harness */
    DRIVER_PROVE,
    DRIVER_MAKE, /* make or ninja, which do not say which of their commands are tests */
    DRIVER_COUNT,
} Driver;

const char *driver_name(Driver driver);
/* Calls no function of libc: every process gets here. */
Driver driver_of_command(char *const *words);
Driver driver_of_process(pid_t process);
/* Whether make says that it has started this process, or any ancestor of it is another driver. */
bool driver_is_above(void);

/* Where `word` stands among the words before any `--`, or NULL. */
char *const *driver_find_word(char *const *words, const char *word);
/* The value of the last `OPTION VALUE` or `OPTION=VALUE`, or NULL. `-X` may also have it attached. */
const char *driver_option(char *const *words, const char *option);
/* Whether the interpreter that `words` start runs the script `name`. */
bool driver_runs_script(char *const *words, const char *name);

typedef enum OutputRule { OUTPUT_PASSES, OUTPUT_FAILS, OUTPUT_SKIPS, OUTPUT_RULE_COUNT } OutputRule;

/* What the driver will make of a test. All zero when no driver is known. */
typedef struct DriverTerms {
    Driver driver;
    pid_t process; /* the driver's */
    bool expects_failure;
    bool reads_tap;
    int skip_status;      /* besides 77; 0 for none */
    Nanoseconds limit;    /* 0: none, or not known */
    Nanoseconds deadline; /* when that limit ends, by clock_now() */
    /* POSIX extended expressions for all that the test prints; NULL for none. */
    const char *patterns[OUTPUT_RULE_COUNT];
    /* A file that takes what must stay out of the output which those patterns are matched against. */
    const char *side_log;
    /* Only under a sweep: which tests it may run beside, as inspect/drivers/declarations.h writes that. */
    const char *declarations;
} DriverTerms;

bool driver_terms_have_patterns(const DriverTerms *terms);
/* In the last stretch before the driver's limit no output is held back, and no failure is retried. */
Nanoseconds driver_last_stretch(const DriverTerms *terms);
/* When that stretch begins; 0 when no limit is ahead. */
Nanoseconds driver_limit_warning_time(const DriverTerms *terms);
bool driver_limit_is_near(const DriverTerms *terms);
void driver_terms_write(Text *text, const DriverTerms *terms);
/* All zero for NULL, and for what driver_terms_write() has not written. */
DriverTerms driver_terms_read(Arena *arena, const char *text);

/* What `repeat-inspect driver-tests` prints: these records, and then the strings that they point at. */
typedef struct TestIndex {
    uint64_t count;
    struct TestIndexEntry {
        Key command;        /* driver_command_key() */
        Key folder;         /* of its real path */
        uint64_t terms;     /* offset of a string, as driver_terms_write() makes it */
        uint64_t variables; /* offset of NAME=VALUE strings, which an empty one ends */
    } entries[];
} TestIndex;

Key driver_command_key(char *const *words, size_t count);

#endif
