/*
 * errands SUITE [TEST STEP...]...
 * A CMocka program whose tests are on its command line. A step is VERB=OPERAND, and fails the test unless it
 * works. The step in BEFORE_MAIN runs in a constructor.
 */
#include <arpa/inet.h>
#include <fcntl.h>
#include <netdb.h>
#include <pty.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <cmocka.h>

static const char *suite;

static bool put(const char *path, int flags)
{
    const int file = open(path, O_WRONLY | O_CREAT | flags, 0666);
    return file >= 0 && dprintf(file, "%s", suite) > 0 && close(file) == 0;
}

static bool holds_own_name(const char *path)
{
    char text[64] = "";
    const int file = open(path, O_RDONLY);
    return file >= 0 && read(file, text, sizeof text - 1) > 0 && close(file) == 0 && strcmp(text, suite) == 0;
}

/* `where` is a port, a host name, or the path of a socket. */
static bool reach(const char *where, bool listens)
{
    struct sockaddr_un path = {.sun_family = AF_UNIX};
    struct addrinfo local = {.ai_family = AF_UNIX, .ai_addr = (void *)&path, .ai_addrlen = sizeof path};
    struct addrinfo *found = &local;
    const struct addrinfo hints = {
        .ai_flags = AI_ADDRCONFIG, .ai_family = AF_INET, .ai_socktype = SOCK_STREAM};
    const bool is_port = atoi(where) > 0 && strchr(where, '.') == NULL;
    if (strchr(where, '/') != NULL)
        snprintf(path.sun_path, sizeof path.sun_path, "%s", where);
    else if (getaddrinfo(is_port ? "127.0.0.1" : where, is_port ? where : "0",
                         is_port ? &(struct addrinfo){.ai_family = AF_INET} : &hints, &found) != 0)
        return false;
    const int end = socket(found->ai_family, SOCK_STREAM, 0);
    setsockopt(end, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    return listens ? bind(end, found->ai_addr, found->ai_addrlen) == 0 && listen(end, 1) == 0
                   : connect(end, found->ai_addr, found->ai_addrlen) == 0;
}

/* `pair` is FROM,TO, and a leading $ stands for TMPDIR. */
static bool apply(int (*call)(const char *, const char *), const char *pair)
{
    char from[1024];
    snprintf(from, sizeof from, "%s%.*s", *pair == '$' ? getenv("TMPDIR") : "",
             (int)strcspn(pair + (*pair == '$'), ","), pair + (*pair == '$'));
    return call(from, strchr(pair, ',') + 1) == 0;
}

static bool does(const char *step)
{
    if (step == NULL)
        return true;
    const char *operand = strchr(step, '=') + 1;
    struct stat own;
    struct stat other;
    int ends[2];
#define IS(verb) (strncmp(step, verb "=", sizeof(verb)) == 0)
    return IS("write")     ? put(operand, O_TRUNC)
           : IS("append")  ? put(operand, O_APPEND)
           : IS("reread")  ? holds_own_name(operand)
           : IS("absent")  ? stat(operand, &own) != 0
           : IS("present") ? stat(operand, &own) == 0
           : IS("ensure")  ? stat(operand, &own) == 0 || mkdir(operand, 0777) == 0
           : IS("remove")  ? remove(operand) == 0 || true
           : IS("chmod")   ? chmod(operand, 0) == 0 || true
           : IS("enter")   ? chdir(operand) == 0
           : IS("lock")    ? flock(open(operand, O_RDWR | O_CREAT, 0666), LOCK_EX) == 0
           : IS("listen")  ? reach(operand, true)
           : IS("connect") ? reach(operand, false)
           : IS("rename")  ? apply(rename, operand)
           : IS("device")  ? stat(operand, &own) == 0 && stat(".", &other) == 0 && own.st_dev == other.st_dev
           : IS("roots")   ? stat(operand, &own) == 0 && own.st_uid == 0
           : IS("pty")     ? openpty(&ends[0], &ends[1], NULL, NULL, NULL) == 0
           : IS("kill")    ? kill(atoi(operand), SIGKILL) == 0 || true
                           : IS("sh") && system(operand) == 0;
}

static bool is_test(const char *word)
{
    return strchr(word, '=') == NULL;
}

static void run_steps(void **state)
{
    for (char **step = *state; *step != NULL && !is_test(*step); step++) {
        if (!does(*step))
            fail_msg("%s did not work", *step);
    }
}

__attribute__((constructor)) static void before_main(void)
{
    suite = "before main";
    does(getenv("BEFORE_MAIN"));
}

int main(int count, char **words)
{
    struct CMUnitTest tests[16];
    size_t test_count = 0;
    suite = words[1];
    for (int i = 2; i < count; i++) {
        if (is_test(words[i]))
            tests[test_count++] = (struct CMUnitTest){words[i], run_steps, NULL, NULL, &words[i + 1]};
    }
    return _cmocka_run_group_tests(suite, tests, test_count, NULL, NULL);
}
