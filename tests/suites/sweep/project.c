/* The test programs of a small project. The last argument picks the suite. */
#include "../outside.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <cmocka.h>

#define TEST(name) static void name(void **state __attribute__((unused)))

static bool is_spoilt;
static const char *label;

static const char *variable_or(const char *name, const char *fallback)
{
    const char *value = getenv(name);
    return value != NULL ? value : fallback;
}

/* A sandbox forgets files, so the test of the sweep gives one that is open already. */
static void tell(const char *what)
{
    char line[100];
    const int length = snprintf(line, sizeof line, "%s %s\n", what, label);
    outside_call(SYS_write, atoi(variable_or("LOG", "-1")), (long)line, length, 0);
}

/* No chaos moves this. */
static long real_time(void)
{
    struct timespec now = {0};
    outside_call(SYS_clock_gettime, CLOCK_MONOTONIC, (long)&now, 0, 0);
    return now.tv_sec * 1000000000 + now.tv_nsec;
}

TEST(is_started_as_the_build_says)
{
    assert_non_null(getenv("FROM_THE_BUILD"));
    assert_int_equal(access("in-own-folder", F_OK), 0);
}

TEST(first_victim)
{
    assert_false(is_spoilt);
}

TEST(second_victim)
{
    assert_true(!is_spoilt);
}

TEST(spoils)
{
    is_spoilt = true;
}

TEST(passes)
{
}

TEST(fails)
{
    fail_msg("<b>always</b>");
}

TEST(leaves_a_file)
{
    assert_true(open("left.lock", O_WRONLY | O_CREAT | O_EXCL, 0600) >= 0);
}

TEST(needs_the_server)
{
    assert_int_equal(access("server", F_OK), 0);
}

TEST(sleeps)
{
    usleep(600 * 1000);
}

TEST(naps)
{
    char span[50];
    const long began = real_time();
    usleep(100 * 1000);
    snprintf(span, sizeof span, "%ld %ld", began, real_time());
    tell(span);
}

TEST(skips)
{
    skip();
}

/* The command's own run is the only one in which the sweep has not taken this variable out. */
static bool is_in_the_command(void)
{
    return getenv("LIBREPEAT_WANTS_INVOCATIONS") != NULL;
}

TEST(fails_only_in_the_commands_first_attempt)
{
    assert_false(is_in_the_command() && strcmp(variable_or("REPEAT_CURRENT_ATTEMPT", "1"), "1") == 0);
}

TEST(needs_a_warm_tmpdir)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/cache", getenv("TMPDIR"));
    assert_int_equal(access(path, F_OK), 0);
}

TEST(reaches_the_real_network)
{
    const int client = socket(AF_INET, SOCK_STREAM, 0);
    const struct sockaddr_in server = {.sin_family = AF_INET,
                                       .sin_port = htons((uint16_t)atoi(variable_or("PORT", "0"))),
                                       .sin_addr = {htonl(INADDR_LOOPBACK)}};
    assert_int_equal(connect(client, (const struct sockaddr *)&server, sizeof server), 0);
    close(client);
    tell("connected");
}

static void *do_nothing(void *nothing)
{
    return nothing;
}

TEST(starts_a_thread)
{
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, do_nothing, NULL), 0);
    pthread_join(thread, NULL);
    if (strcmp(variable_or("REPEAT_CHAOS", ""), "sched") == 0)
        tell("held thread");
}

static void *nap(void *nothing)
{
    usleep(200 * 1000);
    return nothing;
}

TEST(has_many_threads)
{
    pthread_t threads[20];
    for (int i = 0; i < 20; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, nap, NULL), 0);
    for (int i = 0; i < 20; i++)
        pthread_join(threads[i], NULL);
}

TEST(starts_none)
{
    if (strcmp(variable_or("REPEAT_CHAOS", ""), "sched") == 0)
        tell("held none");
}

/* The reader sees the owner's data go only after the third test has used that memory again. */
static volatile long *data;

__attribute__((constructor)) static void make_data(void)
{
    data = malloc(777);
    data[10] = 1;
}

TEST(reads)
{
    assert_int_equal(data[10], 1);
}

TEST(frees)
{
    free((void *)data);
}

TEST(reuses)
{
    volatile long *block = malloc(777);
    block[10] = 2;
    free((void *)block);
}

TEST(enters_scratch)
{
    assert_int_equal(chdir("own"), 0);
}

TEST(deletes)
{
    unlink("notes.txt");
}

TEST(crashes_at_exit_outside_the_command)
{
    if (!is_in_the_command() && getenv("REPEAT_CHAOS") != NULL)
        atexit(abort);
}

#define SUITE(name, ...)                                             \
    if (strcmp(argv[argc - 1], name) == 0) {                         \
        const struct CMUnitTest tests[] = {__VA_ARGS__};             \
        return cmocka_run_group_tests_name(name, tests, NULL, NULL); \
    }
#define T cmocka_unit_test

int main(int argc, char **argv)
{
    label = argc > 2 ? argv[1] : "";
    SUITE("order", T(is_started_as_the_build_says), T(first_victim), T(second_victim), T(spoils))
    SUITE("stable", T(passes))
    SUITE("broken", T(fails))
    SUITE("leftover", T(leaves_a_file))
    SUITE("client", T(needs_the_server))
    SUITE("slow", T(passes), T(sleeps))
    SUITE("nap", T(naps))
    SUITE("skipping", T(passes), T(skips))
    SUITE("once", T(fails_only_in_the_commands_first_attempt))
    SUITE("warm", T(needs_a_warm_tmpdir))
    SUITE("network", T(reaches_the_real_network))
    SUITE("threads", T(starts_a_thread), T(starts_none))
    SUITE("crowd", T(has_many_threads))
    SUITE("freed", T(reads), T(frees), T(reuses))
    SUITE("files", T(enters_scratch), T(deletes))
    SUITE("exit", T(crashes_at_exit_outside_the_command))
    return 0;
}
