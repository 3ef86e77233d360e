/* Each test checks that something is as main() left it, and then changes it. None makes a call it need not.
 */
#include "story.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <fenv.h>
#include <pthread.h>
#include <signal.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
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
static int events;
static int named;
static int nameless;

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

/* The kernel refuses to read a name from a place where the program would crash. */
static bool can_be_read(const char *address)
{
    return access(address, F_OK) == 0 || errno != EFAULT;
}

static void look_beyond_heap(void)
{
    const char *beyond = first_break + PAGE;
    assert_false(can_be_read(beyond));
    for (int round = 0; round < 2; round++) {
        char *more = sbrk(4 * (intptr_t)PAGE);
        assert_int_equal(more[2 * (size_t)PAGE]++, 0);
        sbrk(-4 * (intptr_t)PAGE);
        assert_false(can_be_read(beyond));
    }
    sbrk(4 * (intptr_t)PAGE);
}

static char *map_pages(size_t count)
{
    return mmap(NULL, count * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static void map_again(void)
{
    assert_int_equal(of_thread++, 0);
    for (int round = 0; round < 3; round++) {
        char *pages = map_pages(PAGES);
        assert_int_equal(pages[PAGE]++, 0);
        if (round == 1)
            mprotect(pages, PAGE, PROT_READ);
        assert_int_equal(munmap(pages, (size_t)PAGES * PAGE), 0);
        assert_false(can_be_read(pages + PAGE));
    }
    assert_int_equal(map_pages(PAGES)[0]++, 0);
}

static void allocate_much(void)
{
    allocated = map_pages(300 * (size_t)LARGE / PAGE);
}

/* This fits the limit on address space only if no copy of the program's pages is held. */
static void fill_address_space(void)
{
    assert_ptr_not_equal(map_pages(600 * (size_t)LARGE / PAGE), MAP_FAILED);
}

static void probe_address(void)
{
    assert_int_equal(of_thread++, 0);
    assert_true(syscall(SYS_rt_sigprocmask, ~0, (void *)PAGE, NULL, sizeof(uint64_t)) < 0 && errno == EFAULT);
}

static void pass_bad_actions(void)
{
    assert_int_equal(of_thread++, 0);
    void *bad = (void *)PAGE;
    assert_true(syscall(SYS_rt_sigaction, SIGUSR1, bad, NULL, sizeof(uint64_t)) < 0 && errno == EFAULT);
    assert_true(syscall(SYS_rt_sigaction, SIGUSR1, NULL, bad, sizeof(uint64_t)) < 0 && errno == EFAULT);
}

static sigjmp_buf before_fault;

static void jump_with_cause(int signal, siginfo_t *info, void *context)
{
    (void)signal, (void)context;
    siglongjmp(before_fault, info->si_code);
}

static void touch_unmapped_page(void)
{
    assert_int_equal(of_thread++, 0);
    char *page = map_pages(1);
    munmap(page, PAGE);
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = jump_with_cause, .sa_flags = SA_SIGINFO}, NULL);
    const int cause = sigsetjmp(before_fault, 1);
    if (cause == 0)
        *(volatile char *)page = 1;
    assert_int_equal(cause, SEGV_MAPERR);
}

/* The cause, if the handler was entered at the very instruction that failed. */
static void jump_if_at_fault(int signal, siginfo_t *info, void *context)
{
    (void)signal;
    siglongjmp(before_fault, memmem(context, sizeof(ucontext_t), &info->si_addr, sizeof info->si_addr) != NULL
                                 ? info->si_code
                                 : -1);
}

static void handle_rare_fault(void)
{
    assert_int_equal(of_thread++, 0);
    sigaction(SIGILL, &(struct sigaction){.sa_sigaction = jump_if_at_fault, .sa_flags = SA_SIGINFO}, NULL);
    if (attempt() != 20)
        return;
    const int cause = sigsetjmp(before_fault, 1);
    if (cause == 0)
        __builtin_trap();
    assert_int_equal(cause, ILL_ILLOPN);
}

static void raise_peak_memory(void)
{
    struct rusage before;
    struct rusage after;
    getrusage(RUSAGE_SELF, &before);
    char *pages = memset(map_pages(4 * (size_t)LARGE / PAGE), 1, 4 * (size_t)LARGE);
    getrusage(RUSAGE_SELF, &after);
    munmap(pages, 4 * (size_t)LARGE);
    assert_true(after.ru_maxrss > before.ru_maxrss + 2 * LARGE / 1024);
}

static long fake_number(const char *digits)
{
    (void)digits;
    return 0;
}

/* As libraries for mocking do, by way of the slot that the loader has filled. */
static void replace_function(void)
{
    extern uintptr_t _GLOBAL_OFFSET_TABLE_[]; /* NOLINT(bugprone-reserved-identifier,cert-*) */
    const char *volatile digits = "abc";
    assert_int_not_equal(a64l(digits), 0);
    const uintptr_t real = (uintptr_t)dlsym(RTLD_DEFAULT, "a64l");
    uintptr_t *slot = _GLOBAL_OFFSET_TABLE_;
    while (*slot != real)
        slot++;
    *slot = (uintptr_t)fake_number;
}

static void load_library(void)
{
    assert_null(dlopen("libanl.so.1", RTLD_LAZY | RTLD_NOLOAD));
    assert_non_null(dlopen("libanl.so.1", RTLD_LAZY));
}

static void watch_folder(void)
{
    events = inotify_init1(IN_NONBLOCK);
    need(events >= 0 && inotify_add_watch(events, ".", IN_OPEN) >= 0);
}

static void queue_event(void)
{
    char queued[PAGE];
    if (attempt() % 7 == 0)
        assert_true(read(events, queued, sizeof queued) < 0);
    if (attempt() % 7 == 6)
        close(open("marker", O_RDONLY));
}

static void open_files(void)
{
    FILE *file = fopen("digits", "w");
    need(file != NULL && fputs("123", file) >= 0 && fclose(file) == 0);
    named = open("digits", O_RDONLY | O_CLOEXEC);
    nameless = memfd_create("digits", 0);
    need(write(nameless, "456", 3) == 3);
}

static void use_old_files(void)
{
    char bytes[8] = "";
    assert_true(read(named, bytes, 1) == 1 && bytes[0] == '1');
    assert_true(write(nameless, "7", 1) == 1 && pread(nameless, bytes, sizeof bytes, 0) == 4);
    assert_string_equal(bytes, "4567");
    if (attempt() % 7 == 0)
        assert_int_equal(fcntl(named, F_GETFD), FD_CLOEXEC);
    assert_int_equal(close(named), 0);
    assert_int_equal(open("marker", O_RDONLY), named);
    assert_int_equal(close(nameless), 0);
    for (int other = nameless; attempt() % 5 == 0 && other < 100; other++)
        assert_int_equal(fstat(other, &(struct stat){0}), -1);
}

static void leave_timer(void)
{
    char listed = 0;
    timer_t timer;
    if (attempt() % 7 == 0)
        assert_int_equal(read(open("/proc/self/timers", O_RDONLY), &listed, 1), 0);
    assert_int_equal(timer_create(CLOCK_MONOTONIC, NULL, &timer), 0);
}

static void name_folder_after_link(void)
{
    char name[32] = "";
    assert_true(readlink("/proc/self", name, sizeof name - 1) > 0);
    assert_int_equal(mkdir(name, S_IRWXU), 0);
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
    if (how == NULL || (attempt() != 20 && strcmp(how, "always") != 0))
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
        {"beyond_heap", allocate, look_beyond_heap},
        {"mapping_again", allocate, map_again},
        {"address_space", allocate_much, fill_address_space},
        {"probe", allocate, probe_address},
        {"bad_action", allocate, pass_bad_actions},
        {"fault", allocate, touch_unmapped_page},
        {"fault_sometimes", allocate, handle_rare_fault},
        {"peak_memory", allocate, raise_peak_memory},
        {"mock", allocate, replace_function},
        {"library", allocate, load_library},
        {"events", watch_folder, queue_event},
        {"process_link", allocate, name_folder_after_link},
        {"old_files", open_files, use_old_files},
        {"timer", allocate, leave_timer},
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
