/*
 * A site is a place where the calls of one function are caught: the function's own first instructions, or the
 * slots through which modules call it. Either leads to the site's stub, which jumps through a pointer to the
 * first hook of a chain. So a hook joins a chain by two stores, which is safe while threads run, and no code
 * is patched twice.
 */
#include "preload/hooking/hooks.h"

#include "preload/base/keep_errno.h"
#include "preload/hooking/patch.h"
#include "preload/hooking/segments.h"
#include "preload/hooking/slots.h"
#include "preload/linux/process.h"

typedef enum Method {
    BY_CALL_SLOTS,
    BY_ALL_SLOTS, /* also those that hold the function's address, which code without a PLT calls through */
    BY_PATCHING_LIBC,
} Method;

typedef struct Policy {
    Method method;
    bool has_no_fallback; /* hooking only some callers would do harm, or no good */
} Policy;

static const Policy policies[HOOK_LAYER_COUNT] = {
    [HOOK_ADAPTER] = {.method = BY_ALL_SLOTS},
    [HOOK_SCHEDULE] = {.method = BY_ALL_SLOTS},
    [HOOK_HIDDEN_DELAYS] = {.method = BY_CALL_SLOTS},
    /* Not patched: the library's own calls of syscall() must see the real clock. */
    [HOOK_RAW_SYSCALL] = {.method = BY_ALL_SLOTS},
    [HOOK_GENERATORS] = {.method = BY_ALL_SLOTS},
    [HOOK_COVERAGE] = {.method = BY_ALL_SLOTS},
    [HOOK_RELATIVES] = {.method = BY_CALL_SLOTS},
    [HOOK_THREADS] = {.method = BY_PATCHING_LIBC},
    [HOOK_TRACE] = {.method = BY_PATCHING_LIBC},
    [HOOK_ENTROPY] = {.method = BY_PATCHING_LIBC},
    [HOOK_WALL_CLOCK] = {.method = BY_PATCHING_LIBC},
    [HOOK_FOLDER_ORDER] = {.method = BY_PATCHING_LIBC},
    [HOOK_HEAP] = {.method = BY_PATCHING_LIBC},
    [HOOK_CPU_TIME] = {.method = BY_PATCHING_LIBC},
    [HOOK_EXIT] = {.method = BY_PATCHING_LIBC},
    [HOOK_VALGRIND] = {.method = BY_PATCHING_LIBC},
    [HOOK_CRASH] = {.method = BY_PATCHING_LIBC, .has_no_fallback = true},
    [HOOK_TRAPS] = {.method = BY_PATCHING_LIBC, .has_no_fallback = true},
    [HOOK_IDENTITY] = {.method = BY_PATCHING_LIBC},
    [HOOK_HELD_LOCKS] = {.method = BY_PATCHING_LIBC, .has_no_fallback = true},
    [HOOK_FILES] = {.method = BY_PATCHING_LIBC},
    [HOOK_IN_PLACE] = {.method = BY_PATCHING_LIBC, .has_no_fallback = true},
};

#define MOST_SITES 384
#define STUB_SIZE 32
#define RESOLVER_OFFSET 16
#define QUOTED(text) #text
#define NUMBER(macro) QUOTED(macro)

/* The second half of a stub returns the address of the first. It replaces an indirect function's resolver. */
#if defined(__x86_64__)
#define STUB_JUMP "endbr64; jmp *hook_entries + 8 * stub_index(%rip)"
#define STUB_RESOLVE "endbr64; lea 1b(%rip), %rax; ret"
#elif defined(__aarch64__)
#define STUB_JUMP                                                                                \
    "hint 34; adrp x16, hook_entries + 8 * stub_index; ldr x16, [x16, :lo12:hook_entries + 8 * " \
    "stub_index]; br x16"
#define STUB_RESOLVE "hint 34; adr x0, 1b; ret"
#else
#define STUB_JUMP "" /* Elsewhere neither slots nor code are changed, so no stub runs. */
#define STUB_RESOLVE ""
#endif
// clang-format off
__asm__(".pushsection .text; .balign " NUMBER(STUB_SIZE) "; .globl hook_stubs; .hidden hook_stubs\n"
        "hook_stubs: .set stub_index, 0\n"
        ".rept " NUMBER(MOST_SITES) "\n"
        "1: " STUB_JUMP "; .balign " NUMBER(RESOLVER_OFFSET) "; " STUB_RESOLVE "; .balign " NUMBER(STUB_SIZE) "\n"
        ".set stub_index, stub_index + 1\n"
        ".endr; .popsection");
// clang-format on
extern const char hook_stubs[] __attribute__((visibility("hidden")));
Code hook_entries[MOST_SITES] __attribute__((used, visibility("hidden")));

/* Where the linker put the start of the library and the end of its code. */
extern const char __ehdr_start[] __attribute__((visibility("hidden")));
extern const char __etext[] __attribute__((visibility("hidden")));

enum { MOST_LINKS = 512, BATCH_SIZE = 128 };

typedef struct Link {
    HookLayer layer;
    Code function;
    Code *next;
    struct Link *below;
} Link;

typedef struct Site {
    const void *definition; /* for an indirect function, its resolver */
    bool is_patch;
    bool has_failed; /* which is final, because its hooks may have fallen back on slots */
    Code original;
    Link *top;
} Site;

static Site sites[MOST_SITES];
static size_t site_count;
static Link links[MOST_LINKS];
static size_t link_count;
static bool some_fell_back;
static const char *const *expected;
static _Thread_local const void *passed_caller __attribute__((tls_model("initial-exec")));

static Code stub_of(const Site *site)
{
    return (Code)(hook_stubs + (site - sites) * STUB_SIZE);
}

static Site *find_site(const void *definition, bool is_patch)
{
    for (Site *site = sites; site < sites + site_count; site++) {
        if (site->definition == definition && site->is_patch == is_patch)
            return site;
    }
    return NULL;
}

static Site *add_site(const Definition *definition, bool is_patch)
{
    if (site_count == MOST_SITES)
        return NULL;
    Site *site = &sites[site_count++];
    *site = (Site){.definition = definition->address, .is_patch = is_patch};
    /* A resolver that has been patched answers with its stub, so slots lead on to the layers inside. */
    site->original = definition_target(definition);
    return site;
}

/* From the bottom up, so that a call which reaches a hook finds the rest of the chain in place. */
static Code connect_chain(const Link *link, Code original)
{
    if (link == NULL)
        return original;
    const Code below = connect_chain(link->below, original);
    if (link->next != NULL)
        __atomic_store_n(link->next, below, __ATOMIC_RELEASE);
    return link->function;
}

static bool join_chain(Site *site, HookLayer layer, const Hook *hook)
{
    Link **place = &site->top;
    while (*place != NULL && (*place)->layer < layer)
        place = &(*place)->below;
    if (*place != NULL && (*place)->layer == layer) {
        if (hook->next != NULL && hook->next != (*place)->next)
            *(Code *)hook->next = (*place)->next != NULL ? *(*place)->next : site->original;
        return true;
    }
    if (link_count == MOST_LINKS)
        return false;
    links[link_count] = (Link){layer, hook->function, hook->next, *place};
    *place = &links[link_count++];
    __atomic_store_n(&hook_entries[site - sites], connect_chain(site->top, site->original), __ATOMIC_RELEASE);
    return true;
}

/* Some of one call's hooks, and what is known of each. */
typedef struct Batch {
    HookLayer layer;
    const Hook *hooks;
    size_t count;
    Site *patched[BATCH_SIZE];
} Batch;

typedef struct NewPatches {
    PatchRequest requests[BATCH_SIZE];
    Site *sites[BATCH_SIZE];
    bool is_indirect[BATCH_SIZE];
    size_t count;
} NewPatches;

static Site *request_patch(NewPatches *patches, const Definition *definition)
{
    Site *site = add_site(definition, true);
    if (site == NULL)
        return NULL;
    const Code entry = (Code)((const char *)stub_of(site) + (definition->is_indirect ? RESOLVER_OFFSET : 0));
    patches->requests[patches->count] =
        (PatchRequest){.function = definition->address, .size = definition->size, .hook = entry};
    patches->sites[patches->count] = site;
    patches->is_indirect[patches->count++] = definition->is_indirect;
    return site;
}

/* The patch of a resolver only serves those who have not asked it yet. */
static void catch_resolved_calls(const Site *site)
{
    slots_replace(site->original, stub_of(site));
    Site *outer = find_site(site->definition, false);
    if (outer != NULL) {
        outer->original = stub_of(site);
        connect_chain(outer->top, outer->original);
    }
}

/* No code may run on the pages while they are written, so not even a signal handler. */
static void apply_patches(NewPatches *patches)
{
    if (patches->count == 0)
        return;
    sigset_t mask;
    signal_block_all(&mask);
    patch_functions(patches->requests, patches->count);
    for (size_t i = 0; i < patches->count; i++) {
        Site *site = patches->sites[i];
        site->has_failed = patches->requests[i].original == NULL;
        if (!patches->is_indirect[i])
            site->original = (Code)patches->requests[i].original;
        hook_entries[site - sites] = site->original;
    }
    sigprocmask(SIG_SETMASK, &mask, NULL);
    for (size_t i = 0; i < patches->count; i++) {
        if (patches->is_indirect[i] && !patches->sites[i]->has_failed)
            catch_resolved_calls(patches->sites[i]);
    }
}

static bool has_fallen_back(const Batch *batch, const Hook *hook)
{
    const Site *site = find_site(module_definition(module_defining(hook->name), hook->name).address, false);
    const Link *link = site != NULL ? site->top : NULL;
    while (link != NULL && link->layer != batch->layer)
        link = link->below;
    return link != NULL;
}

static void patch_definitions(Batch *batch)
{
    /* Any thread may be in libc. */
    const bool may_patch = !process_has_threads();
    NewPatches patches;
    patches.count = 0;
    for (size_t i = 0; i < batch->count; i++) {
        const Hook *hook = &batch->hooks[i];
        const Definition definition = module_definition(module_libc(), hook->name);
        Site *site = find_site(definition.address, true);
        if (definition.address == NULL || (some_fell_back && has_fallen_back(batch, hook)))
            continue;
        batch->patched[i] = site == NULL && may_patch ? request_patch(&patches, &definition) : site;
    }
    for (; may_patch && expected != NULL && *expected != NULL && patches.count < BATCH_SIZE; expected++) {
        const Definition definition = module_definition(module_libc(), *expected);
        if (definition.address != NULL && find_site(definition.address, true) == NULL)
            request_patch(&patches, &definition);
    }
    apply_patches(&patches);
}

static bool place_batch(Batch *batch)
{
    const Policy *policy = &policies[batch->layer];
    const bool wants_patches = policy->method == BY_PATCHING_LIBC;
    if (wants_patches)
        patch_definitions(batch);
    SlotChange changes[BATCH_SIZE];
    size_t change_count = 0;
    bool is_complete = true;
    for (size_t i = 0; i < batch->count; i++) {
        const Hook *hook = &batch->hooks[i];
        Site *site = batch->patched[i];
        if (site != NULL && !site->has_failed) {
            is_complete &= join_chain(site, batch->layer, hook);
            continue;
        }
        const Definition definition = module_definition(module_defining(hook->name), hook->name);
        if (definition.address == NULL)
            continue;
        is_complete &= !wants_patches && SLOTS_HOLD_ADDRESSES;
        if (policy->has_no_fallback)
            continue;
        some_fell_back |= wants_patches;
        site = find_site(definition.address, false);
        site = site != NULL ? site : add_site(&definition, false);
        if (site != NULL && site->original != NULL && join_chain(site, batch->layer, hook))
            changes[change_count++] = (SlotChange){hook->name, site->original, stub_of(site)};
        else
            is_complete = false;
    }
    slots_change(changes, change_count, policy->method == BY_ALL_SLOTS);
    return is_complete;
}

bool hooks_place(HookLayer layer, const Hook *hooks, size_t count)
{
    KEEP_ERRNO;
    bool is_complete = true;
    for (size_t done = 0; done < count; done += BATCH_SIZE) {
        const size_t left = count - done;
        Batch batch = {.layer = layer, .hooks = hooks + done, .count = left < BATCH_SIZE ? left : BATCH_SIZE};
        is_complete &= place_batch(&batch);
    }
    return is_complete;
}

void hooks_expect(const char *const *names)
{
    expected = names;
}

bool hook_caller_is_library(const void *return_address)
{
    const uintptr_t address = (uintptr_t)return_address;
    return address >= (uintptr_t)__ehdr_start && address < (uintptr_t)__etext;
}

/* The section holds nothing else, so a return address inside it marks a call that was passed on. */
extern const char __start_repeat_pass_on[] __attribute__((visibility("hidden")));
extern const char __stop_repeat_pass_on[] __attribute__((visibility("hidden")));

__attribute__((noinline, section("repeat_pass_on"))) long hook_pass_on(const void *caller, Code next,
                                                                       const long arguments[6])
{
    const void *earlier = passed_caller;
    passed_caller = caller;
    const long result = ((long (*)(long, long, long, long, long, long))next)(
        arguments[0], arguments[1], arguments[2], arguments[3], arguments[4], arguments[5]);
    passed_caller = earlier;
    return result;
}

const void *hook_caller(const void *return_address)
{
    const uintptr_t address = (uintptr_t)return_address;
    const bool was_passed_on =
        address >= (uintptr_t)__start_repeat_pass_on && address < (uintptr_t)__stop_repeat_pass_on;
    return was_passed_on ? passed_caller : return_address;
}
