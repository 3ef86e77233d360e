/* Tests that would notice a recorder of changes to files. TEST names the one to run. */
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

static void assert_child_succeeds(void (*child)(void))
{
    const pid_t process = fork();
    if (process == 0) {
        child();
        syscall(SYS_exit, 0);
    }
    int status = -1;
    waitpid(process, &status, 0);
    assert_int_equal(status, 0);
}

static void overwrite(const char *path)
{
    const int file = open(path, O_WRONLY);
    assert_int_equal(write(file, "new", 3), 3);
    close(file);
}

static void write_in_handler(int signal)
{
    (void)signal;
    const int cause = errno;
    close(creat("by-handler", 0644));
    unlink("by-handler");
    errno = cause;
}

static void signals(void **state)
{
    (void)state;
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = write_in_handler}, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 300}, {0, 300}}, NULL);
    for (int i = 0; i < 500; i++) {
        assert_int_equal(mkdir("folder", 0755), 0);
        overwrite("old");
        assert_int_equal(rmdir("folder"), 0);
    }
    /* A call that does block is still interrupted. */
    assert_int_equal(mkfifo("fifo", 0644), 0);
    assert_true(open("fifo", O_WRONLY) < 0 && errno == EINTR);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL);
}

static void write_with_three_calls_allowed(void)
{
    struct sock_filter rules[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
                                  BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_write, 3, 0),
                                  BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit, 2, 0),
                                  BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_openat, 1, 0),
                                  BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
                                  BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    const struct sock_fprog program = {sizeof rules / sizeof *rules, rules};
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    if (syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &program) != 0 ||
        write(open("old", O_WRONLY | O_TRUNC), "x", 1) != 1 || open("old", O_RDONLY) < 0)
        abort();
}

/* The strict mode is refused where a filter is in place already, as in a container. */
static void write_in_strict_mode(void)
{
    const int file = creat("strict", 0644);
    prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT);
    if (write(file, "x", 1) != 1)
        abort();
}

static void seccomp(void **state)
{
    (void)state;
    assert_child_succeeds(write_with_three_calls_allowed);
    assert_child_succeeds(write_in_strict_mode);
}

static void mounts(void **state)
{
    (void)state;
    assert_int_equal(mkdir("point", 0755), 0);
    assert_int_equal(mount("test", "point", "tmpfs", 0, NULL), 0);
    assert_int_equal(mkdir("point/folder", 0755), 0);
    close(creat("point/folder/file", 0644));
    overwrite("point/folder/file");
    assert_int_equal(umount("point"), 0);
}

static void assert_events(const char *watched)
{
    struct inotify_event events[64];
    const int watch = inotify_init1(IN_NONBLOCK);
    inotify_add_watch(watch, watched, IN_ALL_EVENTS);
    overwrite("old");
    const ssize_t length = read(watch, events, sizeof events);
    uint32_t seen = 0;
    int count = 0;
    for (ssize_t at = 0; at < length; count++) {
        const struct inotify_event *event = (const void *)((const char *)events + at);
        seen |= event->mask;
        at += (ssize_t)(sizeof *event + event->len);
    }
    assert_int_equal(seen, IN_OPEN | IN_MODIFY | IN_CLOSE_WRITE);
    assert_int_equal(count, 3);
    close(watch);
}

static void inotify(void **state)
{
    (void)state;
    assert_events(".");
    assert_events("old");
}

static void find_lock(void)
{
    struct flock lock = {.l_type = F_WRLCK};
    if (fcntl(open("old", O_RDWR), F_GETLK, &lock) != 0 || lock.l_type == F_UNLCK)
        abort();
}

static void locks(void **state)
{
    (void)state;
    const int file = open("old", O_WRONLY);
    assert_int_equal(lockf(file, F_LOCK, 0), 0);
    assert_int_equal(write(file, "new", 3), 3);
    assert_int_equal(truncate("old", 0), 0);
    assert_child_succeeds(find_lock);
    assert_true(wait(NULL) < 0 && errno == ECHILD);
}

static void *write_for_ever(void *file)
{
    for (;;)
        (void)!pwrite(*(int *)file, "x", 1, 0);
    return NULL;
}

static void cancellation(void **state)
{
    (void)state;
    int file = open("old", O_WRONLY);
    pthread_t thread;
    pthread_create(&thread, NULL, write_for_ever, &file);
    pthread_cancel(thread);
    assert_int_equal(pthread_join(thread, NULL), 0);
    overwrite("old");
}

/* A child that is stopped or killed is nearly always in the middle of a recorded call. */
static void stops(void **state)
{
    (void)state;
    int file = open("old", O_WRONLY);
    for (int i = 0; i < 6; i++) {
        const pid_t child = fork();
        if (child == 0)
            write_for_ever(&file);
        usleep(3000);
        kill(child, i < 5 ? SIGKILL : SIGSTOP);
        waitpid(child, NULL, WUNTRACED);
        overwrite("old");
        if (i == 5)
            kill(child, SIGKILL);
    }
}

static void errors(void **state)
{
    (void)state;
    const char *volatile bad = (const char *)1;
    struct stat before;
    struct stat after;
    stat("old", &before);
    errno = EDOM;
    overwrite("old");
    assert_int_equal(errno, EDOM);
    stat("old", &after);
    assert_memory_equal(&before.st_atim, &after.st_atim, sizeof after.st_atim);
    assert_true(rename("old", bad) < 0 && errno == EFAULT);
    assert_true(write(open("old", O_WRONLY), bad, 1) < 0 && errno == EFAULT);
    assert_true(execve(bad, (char *[]){"x", NULL}, environ) < 0 && errno == EFAULT);
    assert_true(mkdir("old/inner", 0755) < 0 && errno == ENOTDIR);
    /* One descriptor is left, and then none. */
    const int last = dup(0);
    close(last);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){(rlim_t)last + 1, (rlim_t)last + 1});
    assert_int_equal(open("other", O_WRONLY), last);
    assert_int_equal(write(last, "new", 3), 3);
    assert_int_equal(unlink("other"), 0);
}

static void privileges(void **state)
{
    (void)state;
    assert_int_equal(system("test \"$(./set-user-id -u)\" = 0"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(signals), cmocka_unit_test(seccomp), cmocka_unit_test(mounts),
        cmocka_unit_test(inotify), cmocka_unit_test(locks),   cmocka_unit_test(cancellation),
        cmocka_unit_test(stops),   cmocka_unit_test(errors),  cmocka_unit_test(privileges)};
    cmocka_set_test_filter(getenv("TEST"));
    return cmocka_run_group_tests(tests, NULL, NULL);
}
