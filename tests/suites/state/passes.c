/*
 * Tests that pass without the library, and that notice what it might do to their process. With IN_CHILD set,
 * main() forks first. Built with AS_MODULE, a constructor runs the story that STORY names.
 */
#include "story.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

static char **first_environment;
static int ends[2];
static void *mapping;
static pid_t child;
static pid_t parent;

static void do_nothing(void)
{
}

static void find_no_descriptor(void)
{
    for (int descriptor = STDERR_FILENO + 1; descriptor < 1024; descriptor++)
        assert_int_equal(fcntl(descriptor, F_GETFD), -1);
}

static void find_auxiliary_vector(void)
{
    char **end = first_environment;
    while (*end != NULL)
        end++;
    unsigned long page_size = 0;
    for (const ElfW(auxv_t) *entry = (const void *)(end + 1); entry->a_type != AT_NULL; entry++)
        page_size = entry->a_type == AT_PAGESZ ? entry->a_un.a_val : page_size;
    assert_int_equal(page_size, getauxval(AT_PAGESZ));
}

static void begin_script(void)
{
    ends[1] = open("script", O_WRONLY | O_CREAT | O_TRUNC, S_IRWXU);
}

static void finish_and_run_script(void)
{
    dprintf(ends[1], "#!/bin/sh\n");
    close(ends[1]);
    const pid_t script = fork();
    if (script == 0)
        _exit(execl("./script", "script", NULL));
    int status = -1;
    waitpid(script, &status, 0);
    assert_int_equal(status, 0);
}

static void open_for_reading(void)
{
    ends[0] = open("leased", O_RDONLY | O_CREAT, S_IRUSR | S_IWUSR);
}

/* The kernel grants this lease only if the file is open nowhere else. */
static void close_and_lease(void)
{
    close(ends[0]);
    const int file = open("leased", O_RDONLY);
    const int result = fcntl(file, F_SETLEASE, F_WRLCK);
    need(result == 0 || errno == EAGAIN);
    close(file);
    assert_int_equal(result, 0);
}

static void map_memory(void)
{
    ends[0] = memfd_create("sealed", MFD_ALLOW_SEALING);
    mapping = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED, ends[0], 0);
}

static void unmap_and_seal(void)
{
    munmap(mapping, 1);
    assert_int_equal(fcntl(ends[0], F_ADD_SEALS, F_SEAL_WRITE), 0);
}

static void open_log(void)
{
    ends[1] = open("log", O_WRONLY | O_CREAT | O_APPEND, S_IRUSR | S_IWUSR);
}

static void write_log(void)
{
    dprintf(ends[1], "attempt %ld\n", attempt());
}

static void open_pipe(void)
{
    need(pipe2(ends, O_NONBLOCK) == 0);
}

static void see_end_of_pipe(void)
{
    close(ends[1]);
    assert_int_equal(read(ends[0], &(char){0}, 1), 0);
}

/* The descriptor that HANDED names was inherited. Its other end answers its close by creating a file. */
static void close_inherited(void)
{
    const char *handed = getenv("HANDED");
    need(handed != NULL);
    close((int)strtol(handed, NULL, 10));
}

static void await_answer(void)
{
    while (access("answer", F_OK) != 0)
        usleep(1000);
}

static void close_and_await_answer(void)
{
    close_inherited();
    await_answer();
}

static void start_child(void)
{
    if ((child = fork()) == 0)
        _exit(0);
}

static void close_and_start_child(void)
{
    close_inherited();
    start_child();
}

static void wait_for_child(void)
{
    assert_int_equal(wait(NULL), child);
}

static void lock_file(void)
{
    need(lockf(ends[0] = fileno(tmpfile()), F_TLOCK, 0) == 0);
}

static void still_hold_lock(void)
{
    struct flock lock = {.l_type = F_WRLCK};
    assert_int_equal(fcntl(ends[0], F_OFD_GETLK, &lock), 0);
    assert_int_equal(lock.l_pid, getpid());
}

static void know_parent(void)
{
    assert_int_equal(getppid(), parent);
}

static void ignore(int number)
{
    (void)number;
}

static void have_children_signal_the_group(void)
{
    signal(SIGTERM, ignore);
    for (int i = 0; i < 100; i++) {
        if (fork() == 0)
            _exit(kill(0, SIGTERM));
        while (wait(NULL) < 0 && errno == EINTR)
            continue;
    }
}

static void forbid_new_processes(void)
{
    struct sock_filter rules[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
                                  BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone, 2, 0),
                                  BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_socket, 1, 0),
                                  BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
                                  BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS)};
    need(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
               &(struct sock_fprog){sizeof rules / sizeof *rules, rules}) == 0);
}

static void begin_pid_namespace(void)
{
    need(unshare(CLONE_NEWUSER | CLONE_NEWPID) == 0);
}

static void fork_its_first_process(void)
{
    int status = -1;
    if (fork() == 0)
        _exit(getpid() == 1 ? 0 : 1);
    wait(&status);
    assert_int_equal(status, 0);
}

static void become_nobody(void)
{
    need(setuid(65534) == 0);
}

static void leave_the_network(void)
{
    need(unshare(CLONE_NEWUSER | CLONE_NEWNET) == 0);
}

static void change_root(void)
{
    need(chroot(".") == 0);
}

static void ask_for_death_signal(void)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
}

static void print_much(void)
{
    for (int i = 0; attempt() == 1 && i < 40000; i++)
        printf("# %01000d\n", i);
}

static const Story stories[] = {
    {"nothing", NULL, do_nothing},
    {"descriptors", NULL, find_no_descriptor},
    {"auxiliary_vector", NULL, find_auxiliary_vector},
    {"script", begin_script, finish_and_run_script},
    {"lease", open_for_reading, close_and_lease},
    {"seal", map_memory, unmap_and_seal},
    {"log", open_log, write_log},
    {"end_of_pipe", open_pipe, see_end_of_pipe},
    {"close_in_test", NULL, close_and_await_answer},
    {"close_in_main", close_inherited, await_answer},
    {"close_before_child", close_and_start_child, await_answer},
    {"child", start_child, wait_for_child},
    {"lock", lock_file, still_hold_lock},
    {"parent", NULL, know_parent},
    {"group_signal", NULL, have_children_signal_the_group},
    {"seccomp", forbid_new_processes, do_nothing},
    {"pid_namespace", begin_pid_namespace, fork_its_first_process},
    {"setuid", become_nobody, do_nothing},
    {"namespaces", leave_the_network, do_nothing},
    {"chroot", change_root, do_nothing},
    {"death_signal", NULL, ask_for_death_signal},
    {"much_output", NULL, print_much},
};

#ifdef AS_MODULE
__attribute__((constructor)) static void run_in_constructor(void)
{
    if (run_story(stories, getenv("STORY")) != 0)
        exit(1);
}
#else
int main(int count, char **arguments, char **environment)
{
    first_environment = environment;
    parent = getpid();
    int status = 0;
    if (getenv("IN_CHILD") != NULL && fork() != 0)
        return wait(&status) < 0 || !WIFEXITED(status) ? 100 : WEXITSTATUS(status);
    return run_story(stories, arguments[count - 1]);
}
#endif
