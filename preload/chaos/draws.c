#include "preload/chaos/draws.h"

#include "preload/base/clock.h"
#include "preload/base/keep_errno.h"
#include "preload/base/key.h"
#include "preload/base/vector.h"
#include "preload/chaos/call_stack.h"
#include "preload/chaos/callers.h"
#include "preload/chaos/trace.h"
#include "preload/hooking/patch.h"
#include "preload/hooking/segments.h"
#include "preload/linux/process.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

enum { SMALLEST_PAGE = 4096, MOST_UNWOUND = 1000, MOST_SITES = 256, MOST_SEEDS = 64, SHOWN_BYTES = 16 };

/* Whether a function gives chance itself, or what follows from a seed. */
typedef enum Source { ENTROPY, OWN_SEED, GIVEN_SEED } Source;

typedef struct Draw {
    const char *function;
    TraceKind kind;
    int site;      /* 0 when the draw is not the test's */
    bool has_line; /* in the trace */
    bool is_replaced;
    uint64_t random; /* the state for the values that replace it */
} Draw;

static uint64_t chosen_seed;
static uint64_t attempts_skipped;
static uint64_t attempt_key; /* 0 in the first attempt and before it */
static bool has_fixed_seed;  /* for one of GLib's generators */
static bool has_seed;
static bool needs_sites;
static bool framework_is_seeding;
static int varied_site;
static uint64_t variation;
static char varying_seeds[256];

/* Each calling instruction has a sequence of its own, so the order in which threads draw matters less. */
static struct {
    atomic_uint draws;
    atomic_int last_site;
} instructions[SMALLEST_PAGE];

static atomic_uint draw_count;
static atomic_uint fork_count;
/* One hooked function may call another. */
static _Thread_local bool is_drawing __attribute__((tls_model("initial-exec")));

/* This and the next are not inlined, so that only the draws that need it take so much of a thread's stack. */
static __attribute__((noinline)) int site_here(void)
{
    char stack[TRACED_STACK_SIZE];
    call_stack_write(stack, sizeof stack, NULL);
    return site_of_stack(stack);
}

static __attribute__((noinline)) void trace_with_stack(const Draw *draw, const char *value)
{
    char stack[TRACED_STACK_SIZE];
    call_stack_write(stack, sizeof stack, NULL);
    trace_add_call(draw->kind, draw->site, draw->function, value, stack);
}

static Draw begin_draw(const char *function, Source source, const void *caller)
{
    Draw draw = {.function = function,
                 .kind = framework_is_seeding   ? TRACE_FRAMEWORK_SEED
                         : source == GIVEN_SEED ? TRACE_GENERATED
                                                : TRACE_DRAW};
    /* The address layout moves code by whole pages. */
    const size_t instruction = (uintptr_t)caller % SMALLEST_PAGE;
    if (needs_sites && caller_is_user_or_hook(caller)) {
        if (++draw_count <= MOST_UNWOUND || instructions[instruction].last_site == 0) {
            instructions[instruction].last_site = site_here();
            draw.has_line = trace_is_on();
        }
        draw.site = instructions[instruction].last_site;
    }
    const bool is_varied = draw.site != 0 && draw.site == varied_site;
    /* A framework seeds itself once, so its generator would give each attempt the same. */
    draw.is_replaced = is_varied || (has_seed && source == ENTROPY) ||
                       (source == OWN_SEED && attempt_key != 0 && !has_fixed_seed);
    draw.random = key_mix(key_mix(chosen_seed ^ attempt_key, is_varied ? variation : instruction),
                          instructions[instruction].draws++);
    return draw;
}

static bool is_new_site(int site)
{
    static atomic_int sites[MOST_SITES];
    for (size_t i = 0; i < MOST_SITES; i++) {
        int present = 0;
        if (atomic_compare_exchange_strong(&sites[i], &present, site) || present == site)
            return present == 0;
    }
    return false;
}

/* Values are given only while every draw has its line, so the last one in the trace is truly the last. */
__attribute__((format(printf, 2, 3))) static void trace_draw(const Draw *draw, const char *format, ...)
{
    if (!draw->has_line)
        return;
    KEEP_ERRNO;
    char value[2 * SHOWN_BYTES + 16] = "";
    va_list arguments;
    va_start(arguments, format);
    if (draw_count < MOST_UNWOUND)
        vsnprintf(value, sizeof value, format, arguments);
    va_end(arguments);
    if (is_new_site(draw->site))
        trace_with_stack(draw, value);
    else
        trace_add_call(draw->kind, draw->site, draw->function, value, "");
}

/* `result` is what the real call gave, so errors and short reads stay as they were. */
static long draw_bytes(const char *function, void *buffer, long result, const void *caller)
{
    if (result <= 0 || is_drawing)
        return result;
    KEEP_ERRNO;
    Draw draw = begin_draw(function, ENTROPY, caller);
    unsigned char *bytes = buffer;
    for (long i = 0; draw.is_replaced && i < result; i++)
        bytes[i] = (unsigned char)random_next(&draw.random);
    char digits[2 * SHOWN_BYTES + 1] = "";
    for (long i = 0; draw.has_line && i < result && i < SHOWN_BYTES; i++)
        snprintf(digits + 2 * i, 3, "%02x", bytes[i]);
    trace_draw(&draw, "bytes %s%s", digits, result > SHOWN_BYTES ? "..." : "");
    return result;
}

static struct {
    long (*getrandom)(void *buffer, size_t size, unsigned flags);
    int (*getentropy)(void *buffer, size_t size);
    void (*arc4random_buf)(void *buffer, size_t size);
    Code clock_gettime;
    Code gettimeofday;
    Code read;
    Code read_nocancel;
    long (*syscall)(long number, ...);
    int (*framework_seed)(const void *framework);
} real;

/* libc's own draws are for names of temporary files and for guarding the heap. */
static long on_getrandom(void *buffer, size_t size, unsigned flags)
{
    const long result = real.getrandom(buffer, size, flags);
    return caller_is_libc(HOOK_CALLER) ? result : draw_bytes("getrandom", buffer, result, HOOK_CALLER);
}

static int on_getentropy(void *buffer, size_t size)
{
    const int result = real.getentropy(buffer, size);
    draw_bytes("getentropy", buffer, result == 0 ? (long)size : 0, HOOK_CALLER);
    return result;
}

static void on_arc4random_buf(void *buffer, size_t size)
{
    const bool was_drawing = is_drawing;
    is_drawing = true;
    real.arc4random_buf(buffer, size);
    is_drawing = was_drawing;
    draw_bytes("arc4random_buf", buffer, (long)size, HOOK_CALLER);
}

typedef int (*OpenSSLDraw)(void *context, void *buffer, size_t size, unsigned strength);
static OpenSSLDraw real_openssl[2];

static int draw_from_openssl(OpenSSLDraw next, void *context, void *buffer, size_t size, unsigned strength,
                             const void *caller)
{
    const bool was_drawing = is_drawing;
    is_drawing = true;
    const int result = next(context, buffer, size, strength);
    is_drawing = was_drawing;
    draw_bytes("OpenSSL", buffer, result > 0 ? (long)size : 0, caller);
    return result;
}

static int on_public_bytes(void *context, void *buffer, size_t size, unsigned strength)
{
    return draw_from_openssl(real_openssl[0], context, buffer, size, strength, HOOK_CALLER);
}

static int on_private_bytes(void *context, void *buffer, size_t size, unsigned strength)
{
    return draw_from_openssl(real_openssl[1], context, buffer, size, strength, HOOK_CALLER);
}

/* It mixes the time into what the kernel gives it. Its own calls, as for a new key, go through no slot. */
static void patch_openssl(void)
{
    const Hook hooks[] = {{"RAND_bytes_ex", (Code)on_public_bytes, &real_openssl[0]},
                          {"RAND_priv_bytes_ex", (Code)on_private_bytes, &real_openssl[1]}};
    for (const Hook *hook = hooks; hook < hooks + COUNT_OF(hooks); hook++) {
        const Definition definition = module_definition(module_defining(hook->name), hook->name);
        if (definition.address != NULL && !process_has_threads())
            *(void **)hook->next = patch_function(definition.address, definition.size, hook->function);
    }
}

/* These libraries also mix the time and the process ID into their pools. */
/* NOLINTBEGIN(bugprone-macro-parentheses): these are lists of arguments. */
// clang-format off
#define POOLS(X) \
    X(gcry_randomize, a, b) X(gcry_create_nonce, a, b) X(gcry_random_bytes, result, a) \
    X(gcry_random_bytes_secure, result, a) X(gnutls_rnd, b, (int)result == 0 ? c : 0)
// clang-format on

#define DEFINE_POOL(name, buffer, size)                         \
    static long (*real_##name)(long, long, long);               \
    static long on_##name(long a, long b, long c)               \
    {                                                           \
        const bool was_drawing = is_drawing;                    \
        is_drawing = true;                                      \
        const long result = real_##name(a, b, c);               \
        is_drawing = was_drawing;                               \
        draw_bytes(#name, (void *)(buffer), size, HOOK_CALLER); \
        return result;                                          \
    }
/* NOLINTEND(bugprone-macro-parentheses) */
POOLS(DEFINE_POOL)

static long on_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    const long result = real.syscall(number, a, b, c, d, e, f);
    return number == SYS_getrandom ? draw_bytes("getrandom", (void *)a, result, HOOK_CALLER) : result;
}

static long after_read(long result, long file, void *buffer, const void *caller)
{
    enum { MEMORY_DEVICES = 1, RANDOM = 8, URANDOM = 9 };
    struct stat status;
    if (result <= 0 || syscall(SYS_fstat, file, &status) != 0 || !S_ISCHR(status.st_mode))
        return result;
    if (status.st_rdev == makedev(MEMORY_DEVICES, RANDOM))
        return draw_bytes("/dev/random", buffer, result, caller);
    return status.st_rdev == makedev(MEMORY_DEVICES, URANDOM)
               ? draw_bytes("/dev/urandom", buffer, result, caller)
               : result;
}

static long on_read(int file, void *buffer, long size)
{
    return after_read(HOOK_PASS_ON(real.read, file, (long)buffer, size), file, buffer, HOOK_CALLER);
}

static long on_read_nocancel(int file, void *buffer, long size)
{
    return after_read(HOOK_PASS_ON(real.read_nocancel, file, (long)buffer, size), file, buffer, HOOK_CALLER);
}

static int64_t integer_in(uint64_t bits, int64_t first, int64_t end)
{
    return end > first ? first + (int64_t)(bits % (uint64_t)(end - first)) : first;
}

static double real_in(uint64_t bits, double first, double end)
{
    return first + (end - first) * (double)(bits >> 11) * 0x1p-53;
}

#define BELOW(end) integer_in(bits, 0, INT64_C(1) << (end))
#define RANDOM_DEVICE "_ZNSt13random_device9_M_getvalEv"

/* Each function's name, result, parameters and arguments, its source, and a value that it could give. */
// clang-format off
#define GENERATORS(X) \
    X(arc4random, uint32_t, (void), (), ENTROPY, BELOW(32)) \
    X(arc4random_uniform, uint32_t, (uint32_t end), (end), ENTROPY, integer_in(bits, 0, end)) \
    X(_ZNSt13random_device9_M_getvalEv, uint32_t, (void *device), (device), ENTROPY, BELOW(32)) \
    X(rand, int, (void), (), GIVEN_SEED, BELOW(31)) \
    X(rand_r, int, (void *state), (state), GIVEN_SEED, BELOW(31)) \
    X(random, long, (void), (), GIVEN_SEED, BELOW(31)) \
    X(lrand48, long, (void), (), GIVEN_SEED, BELOW(31)) \
    X(mrand48, long, (void), (), GIVEN_SEED, (int32_t)bits) \
    X(drand48, double, (void), (), GIVEN_SEED, real_in(bits, 0, 1)) \
    X(g_rand_int, uint32_t, (void *state), (state), GIVEN_SEED, BELOW(32)) \
    X(g_rand_int_range, int32_t, (void *state, int32_t a, int32_t b), (state, a, b), GIVEN_SEED, \
      integer_in(bits, a, b)) \
    X(g_rand_double, double, (void *state), (state), GIVEN_SEED, real_in(bits, 0, 1)) \
    X(g_rand_double_range, double, (void *state, double a, double b), (state, a, b), GIVEN_SEED, \
      real_in(bits, a, b)) \
    GLIB_GENERATORS(X, g_random, uint32_t) \
    GLIB_GENERATORS(X, g_test_rand, int32_t)
#define GLIB_GENERATORS(X, stem, Word) \
    X(stem##_int, Word, (void), (), OWN_SEED, BELOW(32)) \
    X(stem##_int_range, int32_t, (int32_t a, int32_t b), (a, b), OWN_SEED, integer_in(bits, a, b)) \
    X(stem##_double, double, (void), (), OWN_SEED, real_in(bits, 0, 1)) \
    X(stem##_double_range, double, (double a, double b), (a, b), OWN_SEED, real_in(bits, a, b))
// clang-format on

static const char *shown_name(const char *symbol)
{
    return strcmp(symbol, RANDOM_DEVICE) == 0 ? "std::random_device" : symbol;
}

/* A generator with a seed of its own may take that from the kernel now, which must then be replaced too. */
/* NOLINTBEGIN(bugprone-macro-parentheses): these are types and lists of parameters. */
#define DEFINE_GENERATOR(name, Type, parameters, arguments, source, replacement) \
    static Type(*real_##name) parameters;                                        \
    static Type on_##name parameters                                             \
    {                                                                            \
        if (is_drawing)                                                          \
            return real_##name arguments;                                        \
        is_drawing = source == ENTROPY;                                          \
        Type value = real_##name arguments;                                      \
        is_drawing = false;                                                      \
        Draw draw = begin_draw(shown_name(#name), source, HOOK_CALLER);          \
        const uint64_t bits = random_next(&draw.random);                         \
        value = draw.is_replaced ? (Type)(replacement) : value;                  \
        trace_draw(&draw, "%.17g", (double)value);                               \
        return value;                                                            \
    }
/* NOLINTEND(bugprone-macro-parentheses) */
GENERATORS(DEFINE_GENERATOR)

static char *(*real_g_uuid_string_random)(void);

static char *on_g_uuid_string_random(void)
{
    char *text = real_g_uuid_string_random();
    const Draw draw = begin_draw("g_uuid_string_random", OWN_SEED, HOOK_CALLER);
    trace_draw(&draw, "%s", text);
    return text;
}

static bool is_listed(const char *list, int site)
{
    for (char *end = NULL; *list != '\0'; list = end + (*end != '\0')) {
        if (strtol(list, &end, 10) == site)
            return true;
    }
    return false;
}

/* The program may seed with the same number again, to get the same sequence. */
static size_t position_of_seed(uint64_t seed)
{
    static _Atomic Key seeds[MOST_SEEDS];
    const Key key = key_mix(attempt_key, seed);
    for (size_t i = 0; i < MOST_SEEDS; i++) {
        Key present = 0;
        if (atomic_compare_exchange_strong(&seeds[i], &present, key) || present == key)
            return i;
    }
    return (size_t)key;
}

static uint64_t take_seed(const char *function, uint64_t seed, const void *caller)
{
    Draw draw = begin_draw(function, GIVEN_SEED, caller);
    draw.kind = TRACE_SEED;
    has_fixed_seed |= strcmp(function, "g_random_set_seed") == 0;
    if (draw.site != 0 && is_listed(varying_seeds, draw.site))
        seed = (uint32_t)key_mix(chosen_seed ^ attempt_key, position_of_seed(seed));
    trace_draw(&draw, "%" PRIu64, seed);
    return seed;
}

/* Each function, and the seed among its arguments a and b. */
// clang-format off
#define SEEDERS(X) \
    X(srand, a) X(srandom, a) X(srand48, a) X(initstate, a) \
    X(g_random_set_seed, a) X(g_rand_new_with_seed, a) X(g_rand_set_seed, b)
// clang-format on

#define DEFINE_SEEDER(name, seed)                                       \
    static long (*real_##name)(long, long, long);                       \
    static long on_##name(long a, long b, long c)                       \
    {                                                                   \
        (seed) = (long)take_seed(#name, (uint32_t)(seed), HOOK_CALLER); \
        return real_##name(a, b, c);                                    \
    }
SEEDERS(DEFINE_SEEDER)

/*
 * A reading that only serves as a seed may show any time. Each next choice shows a little over a millisecond
 * more, which tells a seed from a test that fails for a stretch of time.
 */
static void replace_reading(struct timespec *time, const void *caller)
{
    enum { RECENT_SECOND = 1700000000, STEP = 1001001 };
    static atomic_uint readings;
    if (!caller_is_user(caller) || readings++ >= MOST_UNWOUND)
        return;
    if (is_listed(varying_seeds, site_here()))
        *time = clock_timespec(RECENT_SECOND * SECOND +
                               (Nanoseconds)(uint32_t)(chosen_seed ^ attempt_key) * STEP);
}

static int on_clock_gettime(clockid_t clock, struct timespec *time)
{
    const int result = (int)HOOK_PASS_ON(real.clock_gettime, clock, (long)time);
    if (result == 0)
        replace_reading(time, HOOK_CALLER);
    return result;
}

static int on_gettimeofday(struct timeval *time, void *zone)
{
    const int result = (int)HOOK_PASS_ON(real.gettimeofday, (long)time, (long)zone);
    if (result != 0 || time == NULL)
        return result;
    struct timespec shown = {time->tv_sec, time->tv_usec * 1000};
    replace_reading(&shown, HOOK_CALLER);
    *time = (struct timeval){shown.tv_sec, shown.tv_nsec / 1000};
    return 0;
}

static void count_fork(void)
{
    fork_count += caller_is_user(NULL);
}

/* Parent and child must not draw the same. */
static void enter_child(void)
{
    chosen_seed = fork_count > 0 ? key_mix(chosen_seed, fork_count) : chosen_seed;
    fork_count = 0;
}

static void read_choice(const char *value)
{
    char *rest = NULL;
    has_seed = true;
    const uint64_t number = strtoull(value, &rest, 10);
    chosen_seed = number % DRAWS_OF_NEXT_ATTEMPT;
    attempts_skipped = number / DRAWS_OF_NEXT_ATTEMPT;
    if (*rest == ':')
        snprintf(varying_seeds, sizeof varying_seeds, "%s", rest + 1);
    const char *varied = getenv(VARIABLE_OTHER_DRAWS);
    if (varied != NULL) {
        varied_site = (int)strtol(varied, NULL, 10);
        variation = key_of(varied);
    }
    pthread_atfork(count_fork, NULL, enter_child);
}

void draws_start(void)
{
    const char *choice = getenv(VARIABLE_DRAWS);
    if (choice == NULL && !trace_is_on())
        return;
    if (choice != NULL)
        read_choice(choice);
    needs_sites = trace_is_on() || varied_site != 0 || varying_seeds[0] != '\0';
    if (needs_sites)
        call_stack_prepare();
    const Hook inside_libc[] = {{"getrandom", (Code)on_getrandom, &real.getrandom},
                                {"getentropy", (Code)on_getentropy, &real.getentropy},
                                {"read", (Code)on_read, &real.read},
                                {"__read_nocancel", (Code)on_read_nocancel, &real.read_nocancel}};
#define HOOK_ENTRY(name, ...) {#name, (Code)on_##name, &real_##name},
    const Hook by_name[] = {{"arc4random_buf", (Code)on_arc4random_buf, &real.arc4random_buf},
                            {"syscall", (Code)on_syscall, &real.syscall},
                            HOOK_ENTRY(g_uuid_string_random, 0) GENERATORS(HOOK_ENTRY) SEEDERS(HOOK_ENTRY)
                                POOLS(HOOK_ENTRY)};
    hooks_place(HOOK_ENTROPY, inside_libc, COUNT_OF(inside_libc));
    const Hook clocks[] = {{"clock_gettime", (Code)on_clock_gettime, &real.clock_gettime},
                           {"gettimeofday", (Code)on_gettimeofday, &real.gettimeofday}};
    if (varying_seeds[0] != '\0')
        hooks_place(HOOK_ENTROPY, clocks, COUNT_OF(clocks));
    hooks_place(HOOK_GENERATORS, by_name, COUNT_OF(by_name));
    patch_openssl();
}

void draws_begin_step(void)
{
    const char *attempt = has_seed ? getenv("REPEAT_CURRENT_ATTEMPT") : NULL;
    const uint64_t earlier = attempt != NULL ? attempts_skipped + strtoull(attempt, NULL, 10) - 1 : 0;
    const uint64_t key = earlier != 0 ? key_mix(0, earlier) : 0;
    if (key == attempt_key)
        return;
    attempt_key = key;
    fork_count = 0;
    for (size_t i = 0; i < SMALLEST_PAGE; i++)
        instructions[i].draws = 0;
}

void draws_note_fixed_seed(void)
{
    has_fixed_seed = true;
}

void draws_set_framework_seeding(bool is_seeding)
{
    framework_is_seeding = is_seeding;
}

bool draws_choose_seed(uint64_t *seed)
{
    trace_add(TRACE_FRAMEWORK_SEED, 0, "the framework's seed");
    if (has_seed)
        *seed = key_mix(chosen_seed, 0);
    return has_seed;
}

static const char *framework_seed_name;

static int on_framework_seed(const void *framework)
{
    const int seed = real.framework_seed(framework);
    const Draw draw = begin_draw(framework_seed_name, OWN_SEED, HOOK_CALLER);
    trace_draw(&draw, "%d", seed);
    return seed;
}

void draws_watch_seed(void *function, size_t size, const char *name)
{
    if (!trace_is_on() || function == NULL || real.framework_seed != NULL || process_has_threads())
        return;
    framework_seed_name = name;
    *(void **)&real.framework_seed = patch_function(function, size, (Code)on_framework_seed);
}
