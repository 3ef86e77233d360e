/* How an adapter describes its framework, so that the framework can be found and hooked. */
#ifndef REPEAT_HOOKING_FRAMEWORK_H
#define REPEAT_HOOKING_FRAMEWORK_H

#include "preload/hooking/module.h"
#include "preload/support/code.h"

/* An adapter's hook has the name of the function that it stands in for. */
#define INTERPOSED __attribute__((visibility("default")))
/* A second name for a hook, which leads to ours even where the program defines the first. */
#define OWN_NAME(function) \
    extern __typeof__(function) own_##function __attribute__((alias(#function), visibility("hidden")))

typedef enum Calls {
    CALLED_OUTSIDE, /* the program calls it */
    CALLED_INSIDE,  /* the framework calls it too, perhaps without the loader */
    CALLED_UNSEEN,  /* its name is too common to export */
} Calls;

/* A function or variable of the framework. */
typedef struct Symbol {
    const char *name;
    Code hook; /* NULL when it is only looked up */
    Calls calls;
    bool is_essential; /* if the framework has it, the framework cannot be hooked without it */

    /* Filled in when the framework is found. */
    bool is_altered; /* the compiler has made its own variant of it */
    bool is_hooked;
    void *address; /* NULL when missing; for a hooked function, what to call for the original */
    size_t size;
} Symbol;

#define HOOK(function, how, essential)                                                               \
    {                                                                                                \
        .name = #function, .hook = (Code)own_##function, .calls = (how), .is_essential = (essential) \
    }

typedef struct Framework {
    const char *name;
    const char *word; /* its name in events */
    /* These lists end with NULL. */
    const char *const *libraries; /* how the file names of its shared libraries start */
    const char *const *exports;   /* a module that exports one of these holds it */
    /* A module without those holds it if it uses all of `imports` (`a|b` for either) and has all of
     * `strings`. */
    const char *const *imports;
    const char *const *strings;

    Symbol *symbols;
    size_t symbol_count;
    /* Once the symbols are looked up: NULL if this copy can be hooked, or else what is wrong with it. */
    const char *(*examine)(const Module *module);
    /* See Launch. */
    bool (*foresee_reports)(void);

    const Module *module; /* NULL until it is found */
    bool is_hooked;
    bool was_found_late;
} Framework;

extern Framework cmocka_framework;
extern Framework check_framework;

/*
 * What a hook calls for the original of `symbol`. It finds a framework that was loaded late, by the address
 * that the hook was called from.
 */
void *framework_original(Framework *framework, Symbol *symbol, const void *caller)
    __attribute__((returns_nonnull));

#define ORIGINAL(function, framework, symbol) \
    ((__typeof__(&(function)))framework_original(framework, symbol, __builtin_return_address(0)))

#endif
