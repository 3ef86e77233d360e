/*
 * A CMocka program that does what the environment says. MAIN, EARLIER (the test of an earlier group), SETUP,
 * TEST, TEARDOWN and AFTER each hold steps, one to a line. A step that starts with `N:` is only for attempt
 * N. A step that does not work fails the test. What a step sees is appended to the file in SEEN.
 */
#include "repeat.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/socket.h>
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

static bool use_io_uring(const char *unused)
{
    (void)unused;
    char parameters[120] = {0};
    syscall(SYS_io_uring_setup, 1, parameters);
    return true;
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
