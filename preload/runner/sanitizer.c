#include "preload/runner/sanitizer.h"

#include "preload/base/keep_errno.h"
#include "preload/base/plain.h"
#include "preload/base/vector.h"
#include "preload/contract/variables.h"
#include "preload/hooking/hooks.h"
#include "preload/hooking/own_libc.h"
#include "preload/hooking/patch.h"
#include "preload/hooking/symtab.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/linux/valgrind.h"
#include "preload/runner/crash_sample.h"
#include "preload/runner/leaks.h"

#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/resource.h>
#include <unistd.h>

/* What a sanitizer's runtime has. gcc links one for UBSan beside the one for ASan or TSan. */
enum {
    ON_PRINT,
    SET_DEATH_CALLBACK,
    LEAK_CHECK,
    ADD_ROOT,
    THREAD_OPTIONS,
    FAKE_STACK,
    FIND_FAKE_FRAME,
    RUNTIME_SYMBOL_COUNT
};

static const FrameworkSymbol runtime_symbols[RUNTIME_SYMBOL_COUNT] = {
    [ON_PRINT] = {.name = "__sanitizer_on_print"},
    [SET_DEATH_CALLBACK] = {.name = "__sanitizer_set_death_callback"},
    [LEAK_CHECK] = {.name = "__lsan_do_recoverable_leak_check"},
    [ADD_ROOT] = {.name = "__lsan_register_root_region"},
    [THREAD_OPTIONS] = {.name = "__tsan_default_options"},
    [FAKE_STACK] = {.name = "__asan_get_current_fake_stack"},
    [FIND_FAKE_FRAME] = {.name = "__asan_addr_is_in_fake_stack"},
};

static bool is_listening;
static bool is_supervised;
static const char *obstacle;
static void (*programs_on_print)(const char *text);
static LeakChecker leak_checker;
static void (*add_root)(const void *start, size_t size);
static bool races_fail_run = true;
/* The value of VARIABLE_INSIDE_TEST that this process was started with. */
static const char *parents_channel;

static Finding *finding(void)
{
    Channel *channel = is_supervised ? client_channel() : client_find_channel(parents_channel);
    return channel != NULL ? &channel->finding : NULL;
}

static void record(FindingKind kind, const char *text)
{
    const bool is_own = is_supervised && client_is_ours();
    if (finding() == NULL || (kind == FINDING_CRASH && !(is_supervised && process_runs_the_test())))
        return;
    finding_record(finding(), is_own || kind < FINDING_IN_CHILD ? kind : FINDING_IN_CHILD, text);
}

/* Sanitizers. Each prints a report under a lock, starting with a line that names it. */

static FindingKind open_report;
static char undefined_behaviour[FINDING_SUMMARY_SIZE];

/* What follows `label` if that is a sanitizer's name and a colon, or NULL. */
static const char *title_after(const char *text, const char *label)
{
    const char *found = strstr(text, label);
    const char *title = found != NULL ? found + strlen(label) : NULL;
    const char *suffix = title != NULL ? strstr(title, "Sanitizer: ") : NULL;
    return suffix != NULL && strcspn(title, " ") > (size_t)(suffix - title) ? title : NULL;
}

static void begin_report(FindingKind kind, const char *title)
{
    undefined_behaviour[0] = '\0';
    open_report = kind;
    record(kind, title);
}

static void read_output(const char *text)
{
    const char *error = title_after(text, "ERROR: ");
    const char *warning = title_after(text, "WARNING: ");
    const char *summary = title_after(text, "SUMMARY: ");
    if (error != NULL) {
        const bool is_signal =
            strstr(error, " on unknown address") != NULL || strstr(error, ": stack-overflow ") != NULL;
        begin_report(is_signal ? FINDING_CRASH : FINDING_OWN, error);
    } else if (warning != NULL && plain_after(warning, "ThreadSanitizer") != NULL) {
        begin_report(races_fail_run ? FINDING_FAILS_RUN : FINDING_OWN, warning);
    } else if (warning != NULL && plain_after(warning, "MemorySanitizer") != NULL) {
        begin_report(FINDING_OWN, warning);
    } else if (strstr(text, " runtime error: ") != NULL) {
        /* UBSan goes on unless it was told not to, so this waits for on_death(). */
        open_report = FINDING_NONE;
        strncpy(stpcpy(undefined_behaviour, "UndefinedBehaviorSanitizer: "), text, FINDING_SUMMARY_SIZE - 32);
    } else if (summary != NULL && open_report != FINDING_NONE) {
        record(open_report, summary);
        open_report = FINDING_NONE;
    }
}

static void on_print(const char *text)
{
    KEEP_ERRNO;
    read_output(text);
    if (programs_on_print != NULL)
        programs_on_print(text);
}

static void on_death(void)
{
    if (undefined_behaviour[0] != '\0')
        record(FINDING_OWN, undefined_behaviour);
}

/* `options` may be NULL. The last mention holds. */
static bool option_is_on(const char *options, const char *name, bool otherwise)
{
    for (const char *at = options; at != NULL && (at = strstr(at, name)) != NULL;) {
        at += strlen(name);
        otherwise = strchr("0fn", *at) == NULL;
    }
    return otherwise;
}

/* The runtime's own on_print is a bare return, so a jump fits only with the padding that follows it. */
static size_t size_with_padding(const Symbol *function)
{
    const size_t alignment = 16;
    return function->size < alignment && (uintptr_t)function->address % alignment == 0 ? alignment
                                                                                       : function->size;
}

static void listen_to_runtime(const Symbol *symbols)
{
    void *original = symbols[ON_PRINT].address == NULL
                         ? NULL
                         : patch_function(symbols[ON_PRINT].address, size_with_padding(&symbols[ON_PRINT]),
                                          (Code)on_print);
    if (original == NULL)
        obstacle = "the library cannot read the reports of this program's sanitizer; one that is linked "
                   "statically needs the program's symbols";
    /* Of several, the loader would have chosen the first. */
    if (programs_on_print == NULL)
        programs_on_print = (void (*)(const char *))original;
    if (symbols[SET_DEATH_CALLBACK].address != NULL)
        ((void (*)(void (*)(void)))symbols[SET_DEATH_CALLBACK].address)(on_death);
    if (leak_checker.check == NULL) {
        leak_checker = (LeakChecker){
            .check = symbols[LEAK_CHECK].address,
            .fake_stack = symbols[FIND_FAKE_FRAME].address != NULL ? symbols[FAKE_STACK].address : NULL,
            .find_fake_frame = symbols[FIND_FAKE_FRAME].address};
        add_root = (void (*)(const void *, size_t))symbols[ADD_ROOT].address;
    }
    if (symbols[THREAD_OPTIONS].address != NULL)
        races_fail_run &=
            option_is_on(((const char *(*)(void))symbols[THREAD_OPTIONS].address)(), "exitcode=", true);
}

static void listen_to_module(const Module *module)
{
    const DynamicTables tables = module_tables(module);
    /* gcc exports nothing of a static runtime, but leaves its weak imports. */
    if (tables_find(&tables, runtime_symbols[ON_PRINT].name) == NULL &&
        (module != module_first() || !tables_mention(&tables, "__sanitizer_symbolize_demangle")))
        return;
    own_libc_bind();
    KEEP_ERRNO;
    if (getauxval(AT_SECURE) != 0)
        return;
    Symbol symbols[RUNTIME_SYMBOL_COUNT] = {0};
    for (size_t i = 0; i < RUNTIME_SYMBOL_COUNT; i++) {
        const ElfW(Sym) *exported = tables_find(&tables, runtime_symbols[i].name);
        if (exported != NULL)
            symbols[i] =
                (Symbol){.address = (void *)(module->l_addr + exported->st_value), .size = exported->st_size};
    }
    if (symbols[SET_DEATH_CALLBACK].address == NULL && module == module_first())
        symtab_look_up(module, &(Framework){.symbols = runtime_symbols, .symbol_count = RUNTIME_SYMBOL_COUNT},
                       symbols);
    listen_to_runtime(symbols);
}

/* valgrind. */

static uintptr_t known_errors;
static void (*next_exit)(int status);
static pid_t (*next_wait)(pid_t process, int *status, int options, struct rusage *usage);

void sanitizer_poll(void)
{
    const uintptr_t errors = valgrind_error_count();
    if (errors <= known_errors)
        return;
    known_errors = errors;
    record(FINDING_OWN, "valgrind: an error");
}

static void on_last_exit(int status)
{
    sanitizer_poll();
    if (finding() != NULL)
        finding_note_exit(finding(), status);
    /* valgrind's status for leaks may be the very one that the program asks for. */
    if (is_supervised && client_is_ours() && session.settings.scope == SCOPE_PROCESS && status != 0)
        leaks_search(finding());
    next_exit(status);
}

static pid_t on_wait(pid_t process, int *status, int options, struct rusage *usage)
{
    const pid_t ended = next_wait(process, status, options, usage);
    KEEP_ERRNO;
    if (ended > 0 && status != NULL && finding() != NULL)
        finding_compare_exit(finding(), ended, *status);
    return ended;
}

static void listen_to_valgrind(void)
{
    const Hook hooks[] = {{"_exit", (Code)on_last_exit, &next_exit}, {"wait4", (Code)on_wait, &next_wait}};
    own_libc_bind();
    hooks_place(HOOK_VALGRIND, hooks, COUNT_OF(hooks));
}

static void listen_to_tools(void)
{
    if (is_listening)
        return;
    is_listening = true;
    for (const Module *module = module_first(); module != NULL; module = module->l_next)
        listen_to_module(module);
    if (valgrind_is_running())
        listen_to_valgrind();
}

void sanitizer_listen(void)
{
    is_supervised = true;
    listen_to_tools();
    races_fail_run = option_is_on(getenv("TSAN_OPTIONS"), "exitcode=", races_fail_run);
    const bool checks_at_exit = option_is_on(
        getenv("LSAN_OPTIONS"),
        "leak_check_at_exit=", option_is_on(getenv("ASAN_OPTIONS"), "leak_check_at_exit=", true));
    if ((leak_checker.check != NULL && checks_at_exit) || valgrind_is_running())
        leaks_enable_search(leak_checker);
}

void sanitizer_listen_in_child(char *const *environment)
{
    parents_channel = plain_getenv(environment, VARIABLE_INSIDE_TEST "=");
    if (parents_channel != NULL)
        listen_to_tools();
}

void sanitizer_add_root(const void *start, size_t size)
{
    if (add_root != NULL)
        add_root(start, size);
}

const char *sanitizer_obstacle(void)
{
    return obstacle;
}
