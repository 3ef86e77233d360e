/* Prints what chaos does to a test, and what is left of it afterwards, as lines of `seen NAME VALUE...`. */
#include "suite.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

enum { LOCKS = 24, BLOCKS = 8, STARTS = 4 };

static _Thread_local volatile sig_atomic_t sleeps;
static volatile sig_atomic_t child_signals;
static int older_pipe[2];
/* Taken before chaos begins. */
static void (*volatile const release)(void *block) = free;

static void count_signal(int number)
{
    ++*(number == SIGSYS ? &sleeps : &child_signals);
}

/* Each sleep of this thread becomes a signal, so pauses are counted rather than timed. */
static void trap_sleeps(void)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clock_nanosleep, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    const struct sock_fprog filter = {sizeof steps / sizeof steps[0], steps};
    signal(SIGSYS, count_signal);
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) != 0)
        abort();
}

static void *show_pauses(void *label)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    trap_sleeps();
    printf("seen %s", (const char *)label);
    for (int i = 0; i < LOCKS; i++) {
        sleeps = 0;
        pthread_mutex_lock(&lock);
        pthread_mutex_unlock(&lock);
        if (sleeps > 0)
            printf(" %d", i);
    }
    putchar('\n');
    return NULL;
}

static void show_pauses_of_a_thread(char *label)
{
    pthread_t thread;
    pthread_create(&thread, NULL, show_pauses, label);
    pthread_join(thread, NULL);
}

static void *count_own_pauses(void *count)
{
    *(int *)count = sleeps;
    return NULL;
}

/* For each new thread, and then each new process: 1 if it paused, 2 if its maker did. */
static void *show_starts(void *unused)
{
    trap_sleeps();
    int sides[2 * STARTS];
    for (int i = 0; i < 2 * STARTS; i++) {
        int count = 0;
        pthread_t thread;
        sleeps = 0;
        if (i < STARTS) {
            pthread_create(&thread, NULL, count_own_pauses, &count);
            pthread_join(thread, NULL);
        } else if (fork() == 0) {
            _exit(sleeps);
        } else {
            wait(&count);
            count = WEXITSTATUS(count);
        }
        sides[i] = count + 2 * sleeps;
    }
    printf("seen starts");
    for (int i = 0; i < 2 * STARTS; i++)
        printf(" %d", sides[i]);
    putchar('\n');
    return unused;
}

/* The last byte of a fresh block that was zeroed before it was last freed. */
static void show_fresh_bytes(const char *label)
{
    const size_t sizes[] = {24, 100, 1000, 5000, 200000};
    printf("seen %s", label);
    for (size_t i = 0; i < sizeof sizes / sizeof sizes[0]; i++) {
        free(memset(malloc(sizes[i]), 0, sizes[i]));
        volatile unsigned char *block = malloc(sizes[i]);
        printf(" %d", block[sizes[i] - 1]); /* NOLINT(clang-analyzer-core.CallAndMessage): on purpose */
        free((void *)block);
    }
    putchar('\n');
}

static void show_children(const char *label)
{
    char children[1024] = "";
    FILE *list = fopen("/proc/thread-self/children", "r");
    if (list == NULL || (fgets(children, sizeof children, list) == NULL && ferror(list)))
        abort();
    fclose(list);
    printf("seen %s %s\n", label, children);
}

TEST(pauses)
{
    show_pauses_of_a_thread("pauses");
    fflush(stdout);
}

TEST(starts)
{
    pthread_t thread;
    pthread_create(&thread, NULL, show_starts, NULL);
    pthread_join(thread, NULL);
    fflush(stdout);
}

TEST(heap)
{
    show_fresh_bytes("fresh");
    unsigned char *block = calloc(100, 1);
    release(block);
    printf("seen freed %d\n", block[99]); /* NOLINT(clang-analyzer-unix.Malloc): on purpose */
    printf("seen gaps");
    char *blocks[BLOCKS];
    for (int i = 0; i < BLOCKS; i++) {
        blocks[i] = malloc(24);
        printf(" %td", blocks[i] - blocks[0]);
    }
    putchar('\n');
    for (int i = 0; i < BLOCKS; i++)
        free(blocks[i]);
    fflush(stdout);
    EXPECT(release == free);
}

TEST(children)
{
    show_children("children");
    fflush(stdout);
    EXPECT(waitpid(-1, NULL, WNOHANG) == -1 && errno == ECHILD);
    if (getenv("DIE") != NULL)
        raise(SIGKILL);
}

TEST(older_pipe_ends)
{
    char byte = 0;
    close(older_pipe[1]);
    EXPECT(read(older_pipe[0], &byte, 1) == 0);
}

static void *idle(void *unused)
{
    pause();
    return unused;
}

int main(void)
{
    pthread_t idler;
    if (pipe2(older_pipe, O_NONBLOCK) != 0 ||
        (getenv("THREAD") != NULL && pthread_create(&idler, NULL, idle, NULL) != 0))
        return 1;
    signal(SIGCHLD, count_signal);
    const int failed = RUN_SUITE("witness", MEMBER(pauses), MEMBER(starts), MEMBER(heap), MEMBER(children),
                                 MEMBER(older_pipe_ends));
    show_pauses_of_a_thread("pauses-after");
    show_fresh_bytes("fresh-after");
    show_children("children-after");
    printf("seen child-signals %d\n", (int)child_signals);
    return failed;
}
