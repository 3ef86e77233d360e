/* One test for each cause that lies outside the test's own code. None is left to chance. */
#include "suite.h"

#include <arpa/inet.h>
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>

static const char *variable(const char *name)
{
    const char *value = getenv(name);
    return value != NULL ? value : "";
}

TEST(counts_a_lease_down)
{
    const time_t expires = time(NULL) + 300;
    EXPECT(expires - time(NULL) == 300);
}

static int day_of_month(void)
{
    const time_t now = time(NULL);
    return gmtime(&now)->tm_mday;
}

TEST(reads_the_date_twice)
{
    const int day = day_of_month();
    EXPECT(day_of_month() == day);
}

TEST(compares_late_readings)
{
    for (int i = 0; i < 20; i++)
        time(NULL);
    const time_t now = time(NULL);
    EXPECT(time(NULL) == now); /* the late reading */
}

/* Only under diagnose's own turns, since the real clocks disagree for a moment of each second. */
TEST(compares_two_clocks)
{
    struct timespec stamp;
    clock_gettime(CLOCK_REALTIME, &stamp);
    clock_gettime(CLOCK_REALTIME, &stamp);
    EXPECT(stamp.tv_sec <= time(NULL) || getenv("LIBREPEAT_CLOCK_TURNS") == NULL);
}

/* One number of microseconds in five is bad. Without jitter, a stall must not have a say. */
TEST(rounds_an_elapsed_time)
{
    struct timespec start;
    struct timespec end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    clock_gettime(CLOCK_MONOTONIC, &end);
    const long microseconds = (end.tv_nsec / 1000 - start.tv_nsec / 1000 + 1000000) % 1000000;
    EXPECT(microseconds % 5 != 1 || getenv("LIBREPEAT_CLOCK_JITTER") == NULL);
}

TEST(waits_without_carrying_over)
{
    sem_t never;
    sem_init(&never, 0, 0);
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_nsec += 2000;
    EXPECT(sem_timedwait(&never, &deadline) != 0 && errno == ETIMEDOUT);
}

TEST(fails_on_a_day_of_the_month)
{
    const time_t now = time(NULL);
    const time_t bad = atol(variable("BAD_DAY"));
    const struct tm today = *gmtime(&now);
    EXPECT(today.tm_mday != gmtime(&bad)->tm_mday);
}

/*
 * One second in 16 is bad. It is the second that diagnose has set, and the next after a delay, so that
 * neither the real time nor a slow machine has a say.
 */
TEST(seeds_from_the_clock)
{
    const bool is_delayed =
        getenv("REPEAT_DELAY") != NULL && strcmp(variable("REPEAT_CURRENT_ATTEMPT"), "1") != 0;
    const uint64_t second = strtoull(variable("LIBREPEAT_CLOCK_AT"), NULL, 10) + is_delayed;
    EXPECT(time(NULL) > 0 && (second <= 1 || second * UINT64_C(0x9E3779B97F4A7C15) >> 60 != 0));
}

static int bind_port(void)
{
    const struct sockaddr_in address = {
        AF_INET, htons((uint16_t)atoi(variable("PORT"))), {htonl(INADDR_LOOPBACK)}, {0}};
    const int server = socket(AF_INET, SOCK_STREAM, 0);
    EXPECT(bind(server, (const struct sockaddr *)&address, sizeof address) == 0 && listen(server, 1) == 0);
    return server;
}

TEST(leaves_a_connection_waiting)
{
    const int server = bind_port();
    struct sockaddr_in address;
    socklen_t size = sizeof address;
    getsockname(server, (struct sockaddr *)&address, &size);
    const int client = socket(AF_INET, SOCK_STREAM, 0);
    EXPECT(connect(client, (struct sockaddr *)&address, size) == 0);
    close(accept(server, NULL, NULL));
    close(client);
    close(server);
}

/* Long enough for two copies to meet on the busiest machine, without slowing the runs that are alone. */
TEST(holds_a_port)
{
    const int server = bind_port();
    usleep(getenv("LIBREPEAT_LINGER") != NULL ? 200000 : 0);
    close(server);
}

static void put(const char *letter)
{
    FILE *file = fopen("settings", "w");
    fputs(letter, file);
    fclose(file);
}

static bool write_settings(void)
{
    put("a");
    return true;
}

TEST(overwrites_what_the_setup_wrote)
{
    FILE *file = fopen("settings", "r");
    const int letter = fgetc(file);
    fclose(file);
    EXPECT(letter == 'a');
    put("b");
}

TEST(reads_its_own_file_back)
{
    char own[16];
    char found[16] = "";
    snprintf(own, sizeof own, "%d", (int)getpid());
    put(own);
    FILE *file = fopen("settings", "r");
    fgets(found, sizeof found, file);
    fclose(file);
    EXPECT(strcmp(found, own) == 0);
}

TEST(renames_its_input)
{
    EXPECT(rename("input", "done") == 0);
}

TEST(lets_a_program_list_a_folder)
{
    /* NOLINTNEXTLINE(cert-env33-c): the other program is the point. */
    EXPECT(system("test \"$(ls -U listed | head -n 1)\" = \"$FIRST\"") == 0);
}

/* Each run takes one byte from descriptor DICE, which no sandbox hides, and fails on an `x`. */
TEST(skips_its_cleanup_on_failure)
{
    EXPECT(mkdir("scratch", 0700) == 0);
    char luck = 0;
    EXPECT(read(atoi(variable("DICE")), &luck, 1) == 1 && luck != 'x');
    rmdir("scratch");
}

static sem_t is_taken;
static atomic_int calls;

static void *listener(void *unused)
{
    sem_post(&is_taken); /* the place */
    calls++;
    return unused;
}

/* It gives the listener as long as that keeps its processor, so only a pause that diagnose adds makes it
 * fail. */
TEST(counts_a_callback)
{
    pthread_t thread;
    sem_init(&is_taken, 0, 0);
    pthread_create(&thread, NULL, listener, NULL);
    sem_wait(&is_taken);
    const char *pause = getenv("LIBREPEAT_PAUSE_AT");
    const bool is_paused = pause != NULL && strcmp(pause, "none") != 0;
    for (int waits = 0; calls == 0 && (!is_paused || waits < 2); waits++)
        usleep(1000);
    const int seen = calls;
    pthread_join(thread, NULL);
    EXPECT(seen == 1);
}

static long long read_nanoseconds(bool from_kernel)
{
    struct timespec now;
    from_kernel ? syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &now) : clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

/* It wants more done than its clock allows for, as on a busy machine. No real clock lets that happen. */
TEST(outruns_its_clock)
{
    const long long shown_start = read_nanoseconds(false);
    const long long start = read_nanoseconds(true);
    usleep(5000);
    const long long spent = read_nanoseconds(true) - start;
    EXPECT(read_nanoseconds(false) - shown_start < spent - 5000000);
}

/* A byte from descriptor DICE stands for a machine that is sometimes slow, and no real time has a say. */
TEST(needs_short_sleeps)
{
    char luck = 0;
    usleep(1);
    EXPECT(getenv("LIBREPEAT_HIDE_DELAYS") == NULL && read(atoi(variable("DICE")), &luck, 1) == 1 &&
           luck != 'x');
}

TEST(counts_processors)
{
    cpu_set_t allowed;
    EXPECT(sched_getaffinity(0, sizeof allowed, &allowed) == 0 && CPU_COUNT(&allowed) > 1);
}

TEST(needs_its_data)
{
    EXPECT(access(variable("DATA"), R_OK) == 0);
}

TEST(passes)
{
}

int main(int count, char **words)
{
    const Member members[] = {MEMBER(counts_a_lease_down),
                              MEMBER(reads_the_date_twice),
                              MEMBER(compares_late_readings),
                              MEMBER(compares_two_clocks),
                              MEMBER(rounds_an_elapsed_time),
                              MEMBER(waits_without_carrying_over),
                              MEMBER(fails_on_a_day_of_the_month),
                              MEMBER(reads_its_own_file_back),
                              MEMBER(renames_its_input),
                              MEMBER(lets_a_program_list_a_folder),
                              MEMBER(seeds_from_the_clock),
                              MEMBER(leaves_a_connection_waiting),
                              MEMBER(holds_a_port),
                              MEMBER(overwrites_what_the_setup_wrote),
                              MEMBER(skips_its_cleanup_on_failure),
                              MEMBER(counts_a_callback),
                              MEMBER(outruns_its_clock),
                              MEMBER(needs_short_sleeps),
                              MEMBER(counts_processors),
                              MEMBER(needs_its_data),
                              MEMBER(passes)};
    const Member *chosen = members;
    while (count > 1 && strcmp(chosen->name, words[1]) != 0)
        chosen++;
    if (chosen->function == overwrites_what_the_setup_wrote)
        suite_setup = write_settings;
    return run_suite("staged", chosen, 1) | (count > 2 ? atoi(words[2]) : 0);
}
