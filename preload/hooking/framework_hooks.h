/* How an adapter gets its hooks placed. What it then does with the tests is in runner/adapter.h. */
#ifndef REPEAT_HOOKING_FRAMEWORK_HOOKS_H
#define REPEAT_HOOKING_FRAMEWORK_HOOKS_H

#include "preload/base/code.h"
#include "preload/contract/frameworks/framework.h"
#include "preload/hooking/module.h"

/* An adapter's hook has the name of the function that it stands in for. */
#define INTERPOSED __attribute__((visibility("default")))
/* A second name for a hook, which leads to ours even where the program defines the first. */
#define OWN_NAME(function) \
    extern __typeof__(function) own_##function __attribute__((alias(#function), visibility("hidden")))

/* One of the framework's symbols in this process. */
typedef struct Symbol {
    Code hook;          /* NULL when it is only looked up */
    bool marks_failure; /* only failing tests enter it, so a debugger is offered there */

    /* Filled in when the framework is found. */
    bool is_altered; /* the compiler has made its own variant of it */
    bool is_hooked;
    void *address; /* NULL when missing; for a hooked function, what to call for the original */
    size_t size;
} Symbol;

#define HOOK(function)               \
    {                                \
        .hook = (Code)own_##function \
    }

typedef struct Adapter {
    const Framework *framework;
    Symbol *symbols; /* one for each of the framework's */
    /* Optional. Called for a usable copy, before it is hooked. NULL, or why it cannot be hooked after all. */
    const char *(*prepare)(const Module *module, const Examination *examination);
    /* Optional. See Launch in start.h. */
    bool (*foresee_reports)(void);

    /* Filled in when the framework is found. */
    const Module *module;
    bool is_hooked;
    bool was_found_late;
} Adapter;

#define ADAPTER(adapter) \
    static Adapter *const registered_##adapter __attribute__((used, section("repeat_adapters"))) = &adapter

#endif
