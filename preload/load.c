/* Where the library starts: finds the frameworks in this process, hooks them and starts the engine. */
#include "preload/base/keep_errno.h"
#include "preload/base/plain.h"
#include "preload/base/status.h"
#include "preload/chaos/chaos.h"
#include "preload/contract/variables.h"
#include "preload/events/console.h"
#include "preload/hooking/discovery.h"
#include "preload/hooking/hooks.h"
#include "preload/hooking/own_libc.h"
#include "preload/hooking/patch.h"
#include "preload/hooking/placement.h"
#include "preload/hooking/segments.h"
#include "preload/linux/process.h"
#include "preload/linux/process_info.h"
#include "preload/rollback/files/interception.h"
#include "preload/rollback/files/participant.h"
#include "preload/runner/adapter.h"
#include "preload/runner/debugger.h"
#include "preload/runner/exit_watch.h"
#include "preload/runner/sanitizer.h"
#include "preload/start.h"
#include "preload/unhooked/drivers.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <sys/auxv.h>
#include <unistd.h>

/* Points at `argc`, which the arguments follow. */
extern void *__libc_stack_end;

/* For atexit() and pthread_atfork(), since the library is linked without the start files. It is never
 * unloaded. */
void *const __dso_handle __attribute__((visibility("hidden")));

/* The linker defines these around the section that ADAPTER() adds to. */
extern Adapter *const __start_repeat_adapters[] __attribute__((visibility("hidden")));
extern Adapter *const __stop_repeat_adapters[] __attribute__((visibility("hidden")));
#define adapters __start_repeat_adapters
#define ADAPTER_COUNT ((size_t)(__stop_repeat_adapters - __start_repeat_adapters))

enum { MOST_ADAPTERS = 16 };

typedef struct Copies {
    const Module *chosen;
    const Module *other; /* one more that the program calls without the loader */
    bool is_exported;
} Copies;

static char **arguments;
static bool has_loaded;
static bool is_in_other_constructor;
static Text hooked;
static Text obstacle;

static void note_copy(Copies *copies, const Framework *framework, const DynamicTables *tables)
{
    /* The hooks that we export stand in for the first exported copy, so that one is preferred. */
    if (module_exports(framework, tables) && framework_is_entered(framework, tables->module)) {
        if (!copies->is_exported)
            *copies = (Copies){tables->module, copies->chosen, true};
    } else if (module_has_built_in(framework, tables)) {
        *(copies->chosen == NULL ? &copies->chosen : &copies->other) = tables->module;
    }
}

static bool find_copies(Copies *copies)
{
    bool found = false;
    for (const Module *module = module_first(); module != NULL; module = module->l_next) {
        if (module->l_ld == _DYNAMIC || module_is_called(module, "librepeat.so"))
            continue;
        const DynamicTables tables = module_tables(module);
        for (size_t i = 0; i < ADAPTER_COUNT; i++) {
            note_copy(&copies[i], adapters[i]->framework, &tables);
            found |= copies[i].chosen != NULL;
        }
    }
    return found;
}

static bool foresee_reports(void)
{
    bool has_machine_output = false;
    for (size_t i = 0; i < ADAPTER_COUNT; i++)
        has_machine_output |= adapters[i]->module != NULL && adapters[i]->foresee_reports != NULL &&
                              adapters[i]->foresee_reports();
    return has_machine_output;
}

static bool is_left_alone(void)
{
    /* Whoever sets the environment of a set-uid program must not steer it. */
    return getauxval(AT_SECURE) != 0 || start_is_inside_test(environ);
}

/* The framework that the program is said to use: one that is hooked comes first. */
static const char *main_framework(void)
{
    const Adapter *best = NULL;
    for (size_t i = 0; i < ADAPTER_COUNT; i++) {
        const Adapter *adapter = adapters[i];
        if (adapter->module != NULL &&
            (best == NULL || (adapter->is_hooked != best->is_hooked
                                  ? adapter->is_hooked
                                  : adapter->framework->precedence > best->framework->precedence)))
            best = adapter;
    }
    return best != NULL ? best->framework->word : NULL;
}

static void start(bool before_main)
{
    Launch launch = {.arguments = arguments,
                     .library = module_own()->l_name,
                     .foresee_reports = foresee_reports,
                     .follow_exits = exit_watch_hook_sudden_exits};
    launch.is_in_other_constructor = is_in_other_constructor;
    launch.framework = main_framework();
    launch.hooked = hooked.length > 0 ? text_string(&hooked) : NULL;
    launch.obstacle = obstacle.length > 0 ? text_string(&obstacle) : NULL;
    start_run(&launch, before_main);
}

static void place_hooks(Adapter *adapter, const Module *module, bool may_patch)
{
    adapter_place_hooks(adapter, module, may_patch, &hooked, &obstacle);
    for (size_t i = 0; adapter->is_hooked && i < adapter->framework->symbol_count; i++) {
        if (adapter->symbols[i].marks_failure)
            debugger_break_at(adapter->symbols[i].address);
    }
}

static void hook_copies(const Copies *copies)
{
    for (size_t i = 0; i < ADAPTER_COUNT; i++) {
        if (copies[i].chosen == NULL)
            continue;
        if (obstacle.length == 0)
            place_hooks(adapters[i], copies[i].chosen, true);
        if (copies[i].other != NULL && obstacle.length == 0)
            text_printf(&obstacle, "%s holds a second copy of %s; link it once, or set REPEAT_SCOPE=process",
                        copies[i].other->l_name[0] != '\0' ? copies[i].other->l_name : "the program",
                        adapters[i]->framework->name);
    }
}

static void load(char **program_arguments, char *const *environment, bool before_main)
{
    has_loaded = true;
    arguments = program_arguments;
    Copies copies[MOST_ADAPTERS] = {0};
    sanitizer_listen_in_child(environment);
    const char *journal = plain_getenv(environment, VARIABLE_FILES "=");
    if (journal != NULL) {
        own_libc_bind();
        files_join(journal);
    }
    if (start_is_inside_test(environment)) {
        chaos_join(environment);
        return;
    }
    const bool has_framework = find_copies(copies);
    const Driver driver = has_framework ? DRIVER_NONE : driver_of_command(arguments);
    const bool lists_tests = driver == DRIVER_CTEST || driver == DRIVER_MESON;
    if (!has_framework && !lists_tests && !start_is_asked_for(environment))
        return;
    own_libc_bind();
    const int saved_errno = errno;
    if (!is_left_alone()) {
        if (lists_tests)
            driver_prepare(driver, arguments);
        hook_copies(copies);
        if (has_framework || start_is_asked_for(environment))
            start(before_main);
        /* Where programs are compared, what a script does with files counts too. */
        if (!has_framework && getenv(VARIABLE_HOLD) != NULL)
            chaos_join(environment);
    }
    errno = saved_errno;
}

__attribute__((constructor)) static void on_load(int count, char **program_arguments, char **environment)
{
    (void)count;
    if (!has_loaded)
        load(program_arguments, environment, true);
}

static void patch_before_threads(void)
{
    KEEP_ERRNO;
    Copies copies[MOST_ADAPTERS] = {0};
    if (plain_getenv(environ, VARIABLE_FILES "=") == NULL &&
        (start_is_inside_test(environ) || (!find_copies(copies) && !start_is_asked_for(environ))))
        return;
    own_libc_bind();
    if (getauxval(AT_SECURE) == 0)
        interception_place_hooks();
}

/*
 * Another library's constructor may start a thread before ours runs, and libc cannot be patched after that.
 * Without its file hooks such a program could never be retried.
 */
INTERPOSED int pthread_create(pthread_t *newthread, const pthread_attr_t *attr,
                              void *(*start_routine)(void *), void *arg)
{
    static _Atomic(__typeof__(&pthread_create)) next;
    if (next == NULL) {
        if (!has_loaded)
            patch_before_threads();
        next = NEXT_DEFINITION(pthread_create);
    }
    return next(newthread, attr, start_routine, arg);
}

typedef int ModuleVisitor(struct dl_phdr_info *module, size_t size, void *context);

typedef struct Visit {
    ModuleVisitor *visit;
    void *context;
} Visit;

static int visit_unless_own(struct dl_phdr_info *module, size_t size, void *context)
{
    const Visit *asked = context;
    return module->dlpi_name == module_own()->l_name ? 0 : asked->visit(module, size, asked->context);
}

static bool has_shared_asan(void)
{
    const Module *module = module_first();
    while (module != NULL && !module_is_called(module, "libasan.so") &&
           !module_is_called(module, "libclang_rt.asan"))
        module = module->l_next;
    return module != NULL;
}

/*
 * A shared ASan refuses to start unless it is the first library, which it checks before any constructor has
 * run. We replace none of its allocator, so it is not shown this library. Turning the check off through its
 * options would not do: a program may define its own, and meson sets ASAN_OPTIONS only where that is unset.
 */
INTERPOSED int dl_iterate_phdr(ModuleVisitor *callback, void *data)
{
    static _Atomic(__typeof__(&dl_iterate_phdr)) next;
    if (next == NULL)
        next = NEXT_DEFINITION(dl_iterate_phdr);
    return !has_loaded && has_shared_asan() ? next(visit_unless_own, &(Visit){callback, data})
                                            : next(callback, data);
}

static bool exports(const Module *module, const char *name)
{
    const DynamicTables tables = module_tables(module);
    return module->l_ld != _DYNAMIC && tables_find(&tables, name) != NULL;
}

static void load_for_constructor(const void *caller, pid_t process)
{
    KEEP_ERRNO;
    own_libc_bind();
    const Module *module = module_at(caller, NULL);
    ProcessInfo info;
    /* An allocator may be setting itself up, and a child of the constructor is not the program. */
    is_in_other_constructor = module != NULL && !exports(module, "malloc") && !process_has_threads() &&
                              process_read(process, &info) && info.has_executed;
    if (is_in_other_constructor)
        load((char **)__libc_stack_end + 1, environ, true);
}

/*
 * Another library's constructor may note the process ID before ours runs. The program's process must exist by
 * then, or the ID would change under it.
 */
INTERPOSED pid_t getpid(void)
{
    static _Atomic(__typeof__(&getpid)) next;
    if (next == NULL) {
        next = NEXT_DEFINITION(getpid);
        /* There is no environment until libc has started. */
        if (!has_loaded && environ != NULL)
            load_for_constructor(__builtin_return_address(0), next());
    }
    return (pid_t)HOOK_PASS_ON(next, 0);
}

static const Module *provider_of(const char *name, const void *caller)
{
    const Module *module = module_at(caller, NULL);
    /* One that comes before us is a wrapper, which has passed the call on. */
    if (module != NULL && module_comes_after_us(module) && exports(module, name))
        return module;
    module = module_own();
    while (module != NULL && !exports(module, name))
        module = module->l_next;
    return module;
}

/* The provider itself, or the copy behind it if it is a wrapper. */
static const Module *first_holder(const Framework *framework, const Module *provider)
{
    for (const Module *module = provider; module != NULL; module = module->l_next) {
        const DynamicTables tables = module_tables(module);
        if (module_exports(framework, &tables))
            return module;
        if (module == provider && !module_is_wrapper(framework, &tables))
            break;
    }
    return NULL;
}

/* For a framework that came with dlopen(), or that this process has had no reason to look for. */
static void find_late(Adapter *adapter, const Module *module)
{
    const bool is_first = adapter->module == NULL;
    text_truncate(&obstacle, 0);
    /* Another thread could be running the page that a patch takes away for a moment. */
    const bool may_patch = !is_left_alone() && !process_has_threads();
    place_hooks(adapter, module, may_patch);
    adapter->was_found_late = true;
    /* We keep its addresses, so it must stay loaded. */
    dlopen(module->l_name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
    if (is_first && !is_left_alone())
        start(false);
}

void *adapter_original(Adapter *adapter, size_t index, const void *caller)
{
    const Symbol *symbol = &adapter->symbols[index];
    const char *name = adapter->framework->symbols[index].name;
    if (symbol->address != NULL && !adapter->was_found_late)
        return symbol->address;
    own_libc_bind();
    const int saved_errno = errno;
    /* Another library's constructor may run tests before ours has run. */
    if (!has_loaded)
        load((char **)__libc_stack_end + 1, environ, false);
    void *original = symbol->address;
    /* Each module that dlopen() brings in may have a copy of its own. */
    const Module *own_copy = adapter->was_found_late ? module_at(caller, NULL) : NULL;
    if (original == NULL || (own_copy != NULL && own_copy != adapter->module && exports(own_copy, name))) {
        const Module *module = provider_of(name, caller);
        if (module == NULL) {
            console_error("%s was called, but no library defines it", name);
            _exit(STATUS_CANNOT_GO_ON);
        }
        const Module *holder = first_holder(adapter->framework, module);
        if (holder != NULL && (adapter->module == NULL || adapter->was_found_late))
            find_late(adapter, holder);
        const DynamicTables tables = module_tables(module);
        original = (void *)(module->l_addr + tables_find(&tables, name)->st_value);
        if (patch_original_of(original) != NULL)
            original = patch_original_of(original);
    }
    errno = saved_errno;
    return original;
}
