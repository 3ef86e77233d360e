/*
 * A CMocka program that does what the environment says. MAIN, EARLIER (the test of an earlier group), SETUP,
 * TEST, TEARDOWN and AFTER each hold steps, one to a line. A step that starts with `N:` is only for attempt
 * N. A step that does not work fails the test. What a step sees is appended to the file in SEEN.
 */
#include "../outside.h"
#include "repeat.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/seccomp.h>
#include <mqueue.h>
#include <pthread.h>
#include <semaphore.h>
#include <setjmp.h>
#include <signal.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/msg.h>
#include <sys/prctl.h>
#include <sys/sem.h>
#include <sys/shm.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

enum { MAPPED = 8, THREADS = 4, FILES_OF_A_THREAD = 50, CREATED = 1200, BROKEN = 99 };

static int held = -1;
static char *mapping;
static sem_t *semaphore;
static int seen = -1;

static bool see(const char *label, const char *text)
{
    return seen < 0 ? printf("%s=%s\n", label, text) > 0 : dprintf(seen, "%s=%s\n", label, text) > 0;
}

static bool see_number(const char *label, long number)
{
    char text[32];
    snprintf(text, sizeof text, "%ld", number);
    return see(label, text);
}

static bool run_shell(const char *command)
{
    return system(command) == 0;
}

static bool open_file(const char *path)
{
    return (held = open(path, O_RDWR | O_CREAT, 0644)) >= 0;
}

static bool open_log(const char *path)
{
    return (held = open(path, O_WRONLY | O_CREAT | O_APPEND, 0644)) >= 0;
}

static bool open_shared_memory(const char *name)
{
    return (held = shm_open(name, O_RDWR | O_CREAT | O_EXCL, 0600)) >= 0 && ftruncate(held, MAPPED) == 0;
}

static bool write_text(const char *text)
{
    return write(held, text, strlen(text)) == (ssize_t)strlen(text);
}

static bool read_text(const char *label)
{
    char text[64] = "";
    return pread(held, text, sizeof text - 1, 0) >= 0 && see(label, text);
}

static bool resize(const char *size)
{
    return ftruncate(held, atol(size)) == 0;
}

static bool close_file(const char *unused)
{
    (void)unused;
    return close(held) == 0;
}

static bool map_file(const char *unused)
{
    (void)unused;
    return (mapping = mmap(NULL, MAPPED, PROT_READ | PROT_WRITE, MAP_SHARED, held, 0)) != MAP_FAILED;
}

static bool poke(const char *text)
{
    for (size_t i = 0; text[i] != '\0'; i++)
        mapping[i] = text[i];
    return true;
}

static bool peek(const char *label)
{
    char text[MAPPED + 1] = "";
    return see(label, memcpy(text, mapping, MAPPED));
}

/* Leaves a child that makes and removes a folder without end, once it has begun. */
static bool churn(const char *unused)
{
    (void)unused;
    int begun[2];
    if (pipe(begun) != 0)
        return false;
    if (fork() == 0) {
        for (; mkdir("spool", 0700) == 0 && rmdir("spool") == 0; begun[1] = -1)
            close(begun[1]);
        _exit(1);
    }
    close(begun[1]);
    return read(begun[0], &(char){0}, 1) == 0 && close(begun[0]) == 0;
}

static bool open_semaphore(const char *name)
{
    return (semaphore = sem_open(name, O_CREAT | O_EXCL, 0600, 1)) != SEM_FAILED;
}

static bool take_semaphore(const char *unused)
{
    (void)unused;
    return sem_trywait(semaphore) == 0;
}

static bool make_segment(const char *key)
{
    return shmget(atoi(key), MAPPED, IPC_CREAT | IPC_EXCL | 0600) >= 0;
}

static bool change_folder(const char *path)
{
    return chdir(path) == 0;
}

static bool use_socket(const char *path, int (*use)(int, __CONST_SOCKADDR_ARG, socklen_t))
{
    struct sockaddr_un address = {AF_UNIX, ""};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    return use(socket(AF_UNIX, SOCK_DGRAM, 0), (struct sockaddr *)&address, sizeof address) == 0;
}

static bool bind_path(const char *path)
{
    return use_socket(path, bind);
}

static bool connect_path(const char *path)
{
    return use_socket(path, connect);
}

/* The server closes first, so its port is left in TIME_WAIT. */
static bool serve_port(const char *port)
{
    const struct sockaddr_in address = {AF_INET, htons((uint16_t)atoi(port)), {htonl(INADDR_LOOPBACK)}};
    const int server = socket(AF_INET, SOCK_STREAM, 0);
    const int client = socket(AF_INET, SOCK_STREAM, 0);
    return bind(server, (const void *)&address, sizeof address) == 0 && listen(server, 1) == 0 &&
           connect(client, (const void *)&address, sizeof address) == 0 &&
           close(accept(server, NULL, NULL)) == 0 && close(client) == 0;
}

static bool sleep_for(const char *milliseconds)
{
    return usleep((useconds_t)atoi(milliseconds) * 1000) == 0;
}

static void *write_files(void *number)
{
    for (int i = 0; i < FILES_OF_A_THREAD; i++) {
        char name[64];
        snprintf(name, sizeof name, "thread-%ld-%d", (long)number, i);
        close(open(name, O_WRONLY | O_CREAT, 0644));
        rename(name, i % 2 == 0 ? "contested" : name);
        const int lock = open("lock", O_WRONLY | O_CREAT | O_EXCL, 0644);
        if (lock >= 0 && close(lock) == 0)
            unlink("lock");
    }
    return NULL;
}

static bool write_from_threads(const char *unused)
{
    (void)unused;
    pthread_t threads[THREADS];
    for (long i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, write_files, (void *)i);
    for (long i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    return true;
}

static void *wait_for_ever(void *unused)
{
    (void)unused;
    for (;;)
        pause();
}

static bool start_thread(const char *unused)
{
    (void)unused;
    pthread_t thread;
    return pthread_create(&thread, NULL, wait_for_ever, NULL) == 0;
}

static bool create_files(const char *prefix)
{
    for (int i = 0; i < CREATED; i++) {
        char name[256];
        snprintf(name, sizeof name, "%s%d", prefix, i);
        FILE *file = fopen(name, "wx");
        if (file == NULL || fputs("new", file) < 0 || fclose(file) != 0 || (i % 2 == 1 && remove(name) != 0))
            return false;
    }
    return true;
}

static bool pass_bad_addresses(const char *unused)
{
    (void)unused;
    const char *volatile bad = (const char *)1;
    return open(bad, O_WRONLY | O_CREAT, 0600) < 0 && errno == EFAULT && unlink(bad) < 0 && errno == EFAULT;
}

/* Submits one request, as libuv does: `nop`, or else a write to the held file. */
static bool use_io_uring(const char *operation)
{
    struct io_uring_params ring = {0};
    const int descriptor = (int)syscall(SYS_io_uring_setup, 1, &ring);
    const int protection = PROT_READ | PROT_WRITE;
    char *queue = mmap(NULL, ring.sq_off.array + sizeof(unsigned), protection, MAP_SHARED, descriptor, 0);
    struct io_uring_sqe *entry =
        mmap(NULL, sizeof *entry, protection, MAP_SHARED, descriptor, IORING_OFF_SQES);
    if (queue == MAP_FAILED || entry == MAP_FAILED)
        return false;
    if (strcmp(operation, "nop") != 0)
        *entry =
            (struct io_uring_sqe){.opcode = IORING_OP_WRITE, .fd = held, .addr = (uintptr_t) "x", .len = 1};
    __atomic_store_n((unsigned *)(queue + ring.sq_off.tail), 1, __ATOMIC_RELEASE);
    return syscall(SYS_io_uring_enter, descriptor, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0) == 1;
}

static bool write_unseen(const char *text)
{
    return outside_call(SYS_write, held, (long)text, (long)strlen(text), 0) > 0;
}

static bool seek(const char *offset)
{
    return lseek(held, atol(offset), SEEK_SET) >= 0;
}

/* Appends a byte, and works only if the file then has more than one. `how` says how the size is found. */
static bool count_calls(const char *how)
{
    struct stat status = {0};
    FILE *counter = fopen("counter", strcmp(how, "read") == 0 ? "a+" : "a");
    fputc('.', counter);
    fflush(counter);
    if (strcmp(how, "ftell") == 0)
        status.st_size = ftell(counter);
    else if (strcmp(how, "lseek") == 0)
        status.st_size = lseek(fileno(counter), 0, SEEK_CUR);
    else if (strcmp(how, "fstat") == 0)
        fstat(fileno(counter), &status);
    else if (strcmp(how, "stat") == 0)
        stat("counter", &status);
    else
        status.st_size = pread(fileno(counter), (char[2]){0}, 2, 0);
    fclose(counter);
    return status.st_size > 1;
}

static bool spawn_with_output(const char *path)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    pid_t child = 0;
    return posix_spawnp(&child, "echo", &actions, NULL, (char *[]){"echo", "spawned", NULL}, environ) == 0 &&
           waitpid(child, NULL, 0) == child;
}

static bool make_by_system_call(const char *path)
{
    return syscall(SYS_mkdirat, AT_FDCWD, path, 0755) == 0;
}

static bool make_in_own_filter(const char *path)
{
    struct sock_filter allow = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    const pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){1, &allow});
        _exit(path[0] != '\0' && mkdir(path, 0755) != 0);
    }
    int status = 0;
    return waitpid(child, &status, 0) == child && status == 0;
}

/* Only the snapshot finds that this calls for a new start. */
static bool share_memory(const char *unused)
{
    (void)unused;
    return mmap(NULL, MAPPED, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0) != MAP_FAILED;
}

static bool lock_file(const char *unused)
{
    (void)unused;
    return lockf(held, F_LOCK, 0) == 0;
}

static bool make_semaphores(const char *key)
{
    return semget(atoi(key), 1, IPC_CREAT | IPC_EXCL | 0600) >= 0;
}

static bool raise_semaphore(const char *key)
{
    const int set = semget(atoi(key), 0, 0);
    return see_number("value", semctl(set, 0, GETVAL)) && semop(set, &(struct sembuf){0, 1, 0}, 1) == 0;
}

static bool send_message(const char *key)
{
    const int queue = msgget(atoi(key), IPC_CREAT | 0600);
    struct msqid_ds facts = {0};
    return msgctl(queue, IPC_STAT, &facts) == 0 && see_number("messages", (long)facts.msg_qnum) &&
           msgsnd(queue, &(struct msgbuf){1, "x"}, 1, 0) == 0;
}

static bool attach_segment(const char *key)
{
    return (mapping = shmat(shmget(atoi(key), 0, 0), NULL, 0)) != (void *)-1;
}

static bool remove_segment(const char *key)
{
    return shmctl(shmget(atoi(key), 0, 0), IPC_RMID, NULL) == 0;
}

static bool make_posix_queue(const char *name)
{
    return mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, NULL) >= 0;
}

static bool see_descriptors(const char *label)
{
    long count = 0;
    for (int descriptor = 0; descriptor < 2048; descriptor++)
        count += fcntl(descriptor, F_GETFD) >= 0;
    return see_number(label, count);
}

static bool crash(const char *unused)
{
    (void)unused;
    return raise(SIGKILL) == 0;
}

static bool refuse(const char *unused)
{
    (void)unused;
    return false;
}

static bool take_step(char *step)
{
    static const struct {
        const char *word;
        bool (*take)(const char *rest);
    } steps[] = {
        {"sh", run_shell},
        {"open", open_file},
        {"log", open_log},
        {"shm", open_shared_memory},
        {"write", write_text},
        {"read", read_text},
        {"resize", resize},
        {"close", close_file},
        {"map", map_file},
        {"poke", poke},
        {"peek", peek},
        {"churn", churn},
        {"semaphore", open_semaphore},
        {"take", take_semaphore},
        {"segment", make_segment},
        {"cd", change_folder},
        {"bind", bind_path},
        {"connect", connect_path},
        {"port", serve_port},
        {"sleep", sleep_for},
        {"threads", write_from_threads},
        {"thread", start_thread},
        {"uring", use_io_uring},
        {"descriptors", see_descriptors},
        {"crash", crash},
        {"fail", refuse},
        {"create", create_files},
        {"bad", pass_bad_addresses},
        {"unseen", write_unseen},
        {"seek", seek},
        {"count", count_calls},
        {"spawn", spawn_with_output},
        {"syscall", make_by_system_call},
        {"filter", make_in_own_filter},
        {"lock", lock_file},
        {"share", share_memory},
        {"semaphores", make_semaphores},
        {"raise", raise_semaphore},
        {"send", send_message},
        {"attach", attach_segment},
        {"unsegment", remove_segment},
        {"queue", make_posix_queue},
    };
    const long attempt = strtol(step, &step, 10);
    if (attempt != 0 && attempt != (long)repeat_current_attempt())
        return true;
    step += strspn(step, ": ");
    const char *word = strsep(&step, " ");
    for (size_t i = 0; i < sizeof steps / sizeof *steps; i++) {
        if (strcmp(word, steps[i].word) == 0)
            return steps[i].take(step != NULL ? step : "");
    }
    if (word[0] != '\0')
        _exit(BROKEN);
    return true;
}

static bool take_steps(const char *variable)
{
    char steps[8192];
    snprintf(steps, sizeof steps, "%s", getenv(variable) != NULL ? getenv(variable) : "");
    for (char *rest = steps, *step = NULL; (step = strsep(&rest, "\n")) != NULL;) {
        if (!take_step(step)) {
            fprintf(stderr, "step failed: %s: %s\n", step, strerror(errno));
            return false;
        }
    }
    return true;
}

static void earlier(void **state)
{
    (void)state;
    assert_true(take_steps("EARLIER"));
}

static int setup(void **state)
{
    (void)state;
    return !take_steps("SETUP");
}

static void test(void **state)
{
    (void)state;
    assert_true(take_steps("TEST"));
}

static int teardown(void **state)
{
    (void)state;
    return !take_steps("TEARDOWN");
}

int main(void)
{
    const struct CMUnitTest first[] = {cmocka_unit_test(earlier)};
    const struct CMUnitTest second[] = {cmocka_unit_test(test)};
    const char *log = getenv("SEEN");
    if (log != NULL)
        seen = open(log, O_WRONLY | O_CREAT | O_APPEND, 0644);
    if (!take_steps("MAIN"))
        return BROKEN;
    int failures = getenv("EARLIER") != NULL ? cmocka_run_group_tests_name("first", first, NULL, NULL) : 0;
    failures += cmocka_run_group_tests_name("group", second, setup, teardown);
    return take_steps("AFTER") ? failures : BROKEN;
}
