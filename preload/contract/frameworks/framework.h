/*
 * A test framework as data: how to recognise it, which of its symbols matter, and what its adapter can do.
 *
 * The library applies this to loaded modules and `repeat-inspect` to files, so that both come to one answer.
 * Each framework has a file of its own in this folder, and registers itself with FRAMEWORK().
 */
#ifndef REPEAT_CONTRACT_FRAMEWORKS_FRAMEWORK_H
#define REPEAT_CONTRACT_FRAMEWORKS_FRAMEWORK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum SymbolUse {
    LOOKED_UP,       /* only its address is wanted */
    READ_AS_INT,     /* a variable whose value tells the version */
    VIRTUAL_TABLE,   /* of a C++ class; its entries for patched functions are pointed at the hooks */
    HOOKED_OUTSIDE,  /* a function that the program calls */
    HOOKED_INSIDE,   /* the framework calls it too, perhaps without the loader */
    HOOKED_BY_PATCH, /* the library does not export its hook, so it is always patched */
} SymbolUse;

typedef struct FrameworkSymbol {
    const char *name;
    SymbolUse use;
    bool is_essential; /* if a copy has it, that copy cannot be hooked without it */
} FrameworkSymbol;

/* What one copy of the framework has under a symbol's name. */
typedef struct SymbolFacts {
    bool is_defined;
    bool is_altered; /* the compiler has made its own variant of it */
    int value;       /* for READ_AS_INT */
    size_t size;     /* of a variable */
} SymbolFacts;

typedef enum CopyFault {
    COPY_IS_USABLE,
    COPY_HAS_UNKNOWN_VERSION,
    COPY_LACKS_SYMBOL,
    COPY_LACKS_FEATURE, /* it was configured without something that the adapter needs */
} CopyFault;

typedef struct Examination {
    CopyFault fault;
    const char *missing; /* the symbol or feature that it lacks */
    size_t runner;       /* the symbol that all runs go through, which is essential in this copy */
} Examination;

enum { VERSION_SIZE = 48 };

/* What an adapter can do beyond attempting single tests. Without one, the feature is narrowed with a message.
 */
typedef enum Capability {
    CAN_REPEAT_SUITES = 1 << 0,          /* tests are known in advance: suite and case scope, and shuffling */
    CAN_REPEAT_SUITES_IN_PLACE = 1 << 1, /* also with REPEAT_ISOLATION=none */
    CAN_KEEP_SUITE_SETUPS = 1 << 2,      /* REPEAT_SKIP_FIXTURES */
    CAN_KEEP_TEST_SETUPS = 1 << 3,
    CAN_DO_ALL = (1 << 4) - 1,
} Capability;

typedef struct Framework {
    const char *name;
    const char *word;     /* its name in events */
    const char *versions; /* those that are known to work, for messages */
    int precedence;       /* a program that holds several is said to use the one with the highest */
    unsigned capabilities;

    /* These lists end with NULL, and NULL is an empty list. */
    const char *const *libraries; /* how the names of its shared libraries start */
    const char *const *carriers;  /* the same for other libraries that have it built in and export it */
    const char *const *exports;   /* a module that exports one of these holds it */
    /*
     * A module without those holds it if it uses all of `imports` (`a|b` for either) and has all of
     * `strings`. Each string has a dot in place of its final NUL, or our own programs would be taken for test
     * programs. Without strings, no built-in copy is looked for.
     */
    const char *const *imports;
    const char *const *strings;
    /*
     * A stripped copy cannot be hooked, and is looked for only to say so. To keep shells and compilers quick,
     * a stripped module is searched only if it also has one of these (`a|b`), or, without any, if it is
     * small.
     */
    const char *rare_imports;
    /* A module with one of these (`a|b`) in place of `imports` holds it only if it defines the symbol
     * `proof`. */
    const char *other_imports;
    size_t proof;
    /* If given, an exported copy counts only when another module imports one of these. */
    const char *const *entries;
    /* With `entries`, a built-in copy counts only when its module calls this one of `symbols`. */
    size_t initializer;

    const FrameworkSymbol *symbols;
    size_t symbol_count;
    /* `facts` follow `symbols`. `path` is the file that holds the copy, and is empty for a running program.
     */
    Examination (*examine)(const char *path, const SymbolFacts *facts);
    /* Optional. Leaves `version` alone when it cannot be told. */
    void (*read_version)(const char *path, const SymbolFacts *facts, char version[VERSION_SIZE]);
} Framework;

#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})
#define FRAMEWORK(framework)                             \
    static const Framework *const registered_##framework \
        __attribute__((used, section("repeat_frameworks"))) = &framework

static inline bool symbol_is_present(const SymbolFacts *facts)
{
    return facts->is_defined || facts->is_altered;
}

static inline bool symbol_is_hooked(const FrameworkSymbol *symbol)
{
    return symbol->use >= HOOKED_OUTSIDE;
}

/* All frameworks, in the order of their files' names. */
size_t frameworks_count(void);
const Framework *frameworks_at(size_t index);

/* Whether the file name in `path` starts with one of `prefixes`. Calls no libc function. */
bool file_name_is_among(const char *path, const char *const *prefixes);
/* Whether the bytes hold one of a framework's `strings`, with its NUL. `find` is memmem(). */
typedef void *(*FindBytes)(const void *bytes, size_t size, const void *wanted, size_t length);
bool bytes_hold_signature(const void *bytes, size_t size, const char *dotted, FindBytes find);
/* Whether the code has a direct call to its offset `target`. False on a machine that cannot be patched. */
bool code_holds_call(const uint8_t *code, size_t size, uint64_t target);

#endif
