/* Each test checks that something is as main() left it, and then changes it. None makes a call it need not.
 */
#include "story.h"

#include <errno.h>
#include <fcntl.h>
#include <fenv.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>

enum { PAGE = 4096, PAGES = 64, LARGE = 1 << 20 };

static char zeroed[PAGES][PAGE];
static char initialised[PAGES][PAGE] = {[0 ... PAGES - 1] = {7}};
static char *allocated;
static char *first_break;
static char *protected;
static _Thread_local int of_thread;
static clock_t started;

static void allocate(void)
{
    allocated = memset(malloc((size_t)PAGES * PAGE), 7, (size_t)PAGES * PAGE);
    first_break = sbrk(0);
    protected = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    started = clock();
}

/* Another page in each attempt, so that the list of written pages keeps growing. */
static void change_memory(void)
{
    for (size_t i = 0; i < PAGES; i++)
        assert_true(zeroed[i][0] == 0 && initialised[i][0] == 7 && allocated[i * PAGE] == 7);
    assert_int_equal(of_thread++, 0);
    const size_t page = (size_t)attempt() % PAGES;
    zeroed[page][0] = initialised[page][0] = allocated[page * PAGE] = 1;
}

static void let_the_kernel_write(void)
{
    const int random = open("/dev/urandom", O_RDONLY);
    assert_int_equal(random, STDERR_FILENO + 1);
    assert_memory_equal(zeroed[attempt() % PAGES], zeroed[(attempt() + PAGES - 1) % PAGES], PAGE);
    assert_int_equal(read(random, zeroed[attempt() % PAGES], PAGE), PAGE);
}

static void grow_heap(void)
{
    assert_ptr_equal(sbrk(0), first_break);
    const intptr_t size = (attempt() % 5 + 1) * 8 * PAGE;
    char *more = sbrk(size);
    for (intptr_t at = 0; at < size; at += PAGE)
        assert_int_equal(more[at]++, 0);
    if (attempt() % 3 == 0)
        sbrk(-size / 2);
}

static void grow_stack(void)
{
    volatile char deep[LARGE];
    assert_int_equal(deep[attempt() % 2 * PAGE], 0); /* NOLINT(clang-analyzer-core.*): it is new stack. */
    deep[attempt() % 2 * PAGE] = 1;
}

/* A leak would exceed the limit on address space that the test sets. */
static void leak_mapping(void)
{
    char *large = mmap(NULL, 64 * (size_t)LARGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_ptr_not_equal(large, MAP_FAILED);
    assert_int_equal(large[0]++, 0);
}

static void ignore(int number)
{
    (void)number;
}

static void change_signals(void)
{
    sigset_t set;
    sigset_t before;
    sigemptyset(&set);
    sigaddset(&set, SIGUSR2);
    sigprocmask(SIG_BLOCK, &set, &before);
    assert_false(sigismember(&before, SIGUSR2));
    assert_ptr_equal(signal(SIGUSR1, ignore), SIG_DFL);
}

static void change_rounding(void)
{
    assert_int_equal(fegetround(), FE_TONEAREST);
    fesetround(FE_UPWARD);
}

static void use_processor(void)
{
    const clock_t begun = clock();
    assert_in_range(begun - started, 0, CLOCKS_PER_SEC / 10);
    while (clock() - begun < CLOCKS_PER_SEC / 200)
        continue;
}

static void change_folder(void)
{
    assert_int_equal(access("marker", F_OK), 0);
    assert_int_equal(chdir("/"), 0);
}

static void change_folder_sometimes(void)
{
    assert_int_equal(access("marker", F_OK), 0);
    if (attempt() % 7 == 0)
        change_folder();
}

static void change_umask(void)
{
    assert_int_not_equal(umask(0777), 0777);
}

static void protect_old_mapping(void)
{
    assert_int_equal(protected[0]++, 0);
    mprotect(protected, PAGE, PROT_NONE);
}

static void *sleep_on(void *unused)
{
    pause();
    return unused;
}

static void leave_thread(void)
{
    struct stat threads;
    assert_true(stat("/proc/self/task", &threads) == 0 && threads.st_nlink == 3);
    assert_int_equal(pthread_create(&(pthread_t){0}, NULL, sleep_on, NULL), 0);
}

static void leave_child(void)
{
    assert_true(waitpid(-1, NULL, WNOHANG) < 0 && errno == ECHILD);
    if (fork() == 0)
        _exit(0);
}

static void name_folder_after_process(void)
{
    char name[32];
    snprintf(name, sizeof name, "process-%d", (int)getpid());
    assert_int_equal(mkdir(name, S_IRWXU), 0);
}

static void write_to_proc(void)
{
    char name[32] = "";
    const int file = open("/proc/self/comm", O_RDWR);
    assert_true(read(file, name, sizeof name - 1) > 0 && strcmp(name, "changed\n") != 0);
    assert_true(write(file, "changed", strlen("changed")) > 0);
}

static void end_badly_in_attempt_20(void)
{
    const char *how = getenv("HOW");
    change_memory();
    if (attempt() != 20 || how == NULL)
        return;
    if (strcmp(how, "crash") == 0)
        *(volatile int *)(uintptr_t)zeroed[0][1] = 1;
    if (strcmp(how, "abort") == 0)
        abort();
    if (strcmp(how, "exit") == 0)
        exit(3);
    while (strcmp(how, "hang") == 0)
        sleep(1000);
    fail_msg("the rare failure");
}

int main(int count, char **arguments)
{
    static const Story stories[] = {
        {"memory", allocate, change_memory},
        {"kernel_write", allocate, let_the_kernel_write},
        {"heap", allocate, grow_heap},
        {"stack", allocate, grow_stack},
        {"mapping", allocate, leak_mapping},
        {"signals", allocate, change_signals},
        {"rounding", allocate, change_rounding},
        {"processor", allocate, use_processor},
        {"folder_sometimes", allocate, change_folder_sometimes},
        {"folder", allocate, change_folder},
        {"umask", allocate, change_umask},
        {"protection", allocate, protect_old_mapping},
        {"thread", allocate, leave_thread},
        {"child", allocate, leave_child},
        {"process_id", allocate, name_folder_after_process},
        {"proc", allocate, write_to_proc},
        {"bad_end", allocate, end_badly_in_attempt_20},
    };
    static char buffer[BUFSIZ];
    /* stdio must not move the break after it has been noted. */
    setvbuf(stdout, buffer, _IOFBF, sizeof buffer);
    free(malloc(1));
    setrlimit(RLIMIT_AS, &(struct rlimit){1024 * (rlim_t)LARGE, RLIM_INFINITY});
    close(creat("marker", S_IRUSR | S_IWUSR));
    const int failures = run_story(stories, arguments[count - 1]);
    printf("main went on with %d failures\n", failures);
    return failures;
}
