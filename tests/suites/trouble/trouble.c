#include "trouble.h"

#include "scribble.h"

#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { TEST_COUNT = 3, MOST_ENTRIES = 4096, BROKEN = 99, POLL_MICROSECONDS = 1000 };

typedef enum State { RUNNING = 'r', WAITING = 'w', PASSED = 'p', FAILED = 'f' } State;

typedef struct Entry {
    _Atomic uint32_t test;
    _Atomic uint32_t state;
} Entry;

typedef struct Journal {
    _Atomic uint32_t is_released; /* set from outside */
    _Atomic uint32_t length;
    _Atomic uint32_t stray_writes;
    _Atomic uint32_t calls[TEST_COUNT];
    Entry entries[MOST_ENTRIES];
} Journal;

static Journal *journal;
static Entry unlisted;
static Entry *entry = &unlisted;
static uint32_t call;

static void hang(void)
{
    entry->state = WAITING;
    for (;;)
        pause();
}

static void await_release(void)
{
    entry->state = WAITING;
    while (!journal->is_released)
        usleep(POLL_MICROSECONDS);
}

static void ignore_signals(void)
{
    signal(SIGINT, SIG_IGN);
    signal(SIGTERM, SIG_IGN);
}

static void signal_own_group(void)
{
    signal(SIGTERM, SIG_IGN);
    kill(0, SIGTERM);
}

static void suspend_own_group(void)
{
    kill(0, SIGTSTP);
}

static void start_daemon(void)
{
    if (fork() != 0)
        return;
    setsid();
    ignore_signals();
    if (fork() > 0)
        _exit(0);
    for (;;)
        pause();
}

static void leave_daemon(void)
{
    start_daemon();
    wait(NULL);
}

static void print(void)
{
    printf("%c prints in call %u\n", (char)entry->test, call);
}

static void flush(void)
{
    fflush(stdout);
}

static void flood(void)
{
    entry->state = WAITING;
    while (puts("and so on") != EOF)
        continue;
}

static void echo_input(void)
{
    char line[64] = "";
    entry->state = WAITING;
    if (read(STDIN_FILENO, line, sizeof line - 1) > 0)
        printf("call %u has read %s", call, line);
}

static void use_up_descriptors(void)
{
    while (open("/dev/null", O_RDONLY) >= 0)
        continue;
}

static uint32_t number_in(const char *variable)
{
    const char *digits = getenv(variable);
    return digits != NULL ? (uint32_t)strtoul(digits, NULL, 10) : 0;
}

static uint64_t seed(void)
{
    return (uint64_t)number_in("SEED") << 32 | call;
}

static void scribble_shared(void)
{
    scribble_on_shared_memory(seed(), journal);
}

static void scribble_private(void)
{
    scribble_on_private_memory(seed());
}

static void wipe_shared(void)
{
    fill_shared_memory((unsigned char)number_in("INK"), journal);
}

static void poke_shared(void)
{
    poke_each_shared_page(number_in("OFFSET"), number_in("INK"), journal);
}

static void exit_quietly(void)
{
    _exit(0);
}

static void act(const char *action)
{
    static const struct {
        const char *name;
        void (*function)(void);
    } known[] = {
        {"abort", abort},
        {"exit", exit_quietly},
        {"hang", hang},
        {"wait", await_release},
        {"deaf", ignore_signals},
        {"group", signal_own_group},
        {"suspend", suspend_own_group},
        {"daemon", leave_daemon},
        {"hasty", start_daemon},
        {"print", print},
        {"flush", flush},
        {"flood", flood},
        {"read", echo_input},
        {"hog", use_up_descriptors},
        {"shared", scribble_shared},
        {"private", scribble_private},
        {"wipe", wipe_shared},
        {"poke", poke_shared},
    };
    for (size_t i = 0; i < sizeof known / sizeof known[0]; i++) {
        if (strcmp(action, known[i].name) == 0)
            known[i].function();
    }
}

static bool follow(const char *script)
{
    for (uint32_t i = 1; script != NULL && i < call && strchr(script, ',') != NULL; i++)
        script = strchr(script, ',') + 1;
    char actions[128] = "";
    if (script != NULL)
        snprintf(actions, sizeof actions, "%.*s", (int)strcspn(script, ","), script);
    bool passes = true;
    char *rest = actions;
    for (const char *action = NULL; (action = strsep(&rest, "+")) != NULL;) {
        passes &= strcmp(action, "fail") != 0;
        act(action);
    }
    return passes;
}

const char *trouble_begin(void)
{
    /* Named as coverage data, which no retry puts back. */
    const int file = open("journal.gcda", O_RDWR);
    journal = mmap(NULL, sizeof *journal, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (journal == MAP_FAILED)
        _exit(BROKEN);
    close(file);
    scribble_count_in(&journal->stray_writes);
    follow(getenv("BEFORE"));
    return getenv("FIRST") != NULL ? getenv("FIRST") : "first";
}

bool trouble_call(char test)
{
    const uint32_t index = journal->length++;
    /* A local, which no scribble reaches. */
    Entry *own = entry = index < MOST_ENTRIES ? &journal->entries[index] : &unlisted;
    own->state = RUNNING;
    own->test = (uint32_t)test;
    call = ++journal->calls[test - 'a'];
    const bool passes = follow(getenv((char[]){(char)(test - 'a' + 'A'), '\0'}));
    own->state = passes ? PASSED : FAILED;
    return passes;
}

void trouble_end(void)
{
    entry = &unlisted;
    follow(getenv("AFTER"));
}
