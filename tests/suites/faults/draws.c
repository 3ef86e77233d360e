/* Tests that draw from each of libc's sources. One input in four is bad. The first argument names the test.
 */
#include "suite.h"

#include <fcntl.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>

static const char *variable(const char *name)
{
    const char *value = getenv(name);
    return value != NULL ? value : "";
}

static void check_input(uint64_t value)
{
    printf("seen %llu\n", (unsigned long long)value);
    fflush(stdout);
    EXPECT(value % 4 != 0);
}

static uint32_t mix(uint64_t seed)
{
    seed = (seed ^ seed >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    return (uint32_t)((seed ^ seed >> 27) * UINT64_C(0x94D049BB133111EB) >> 32);
}

static uint32_t entropy(void)
{
    uint32_t value = 0;
    EXPECT(getrandom(&value, sizeof value, 0) == sizeof value);
    return value;
}

TEST(from_getentropy)
{
    uint32_t value = 0;
    EXPECT(getentropy(&value, sizeof value) == 0); /* from_getentropy */
    check_input(value);
}

TEST(from_a_system_call)
{
    uint32_t value = 0;
    syscall(SYS_getrandom, &value, sizeof value, 0); /* from_a_system_call */
    check_input(value);
}

TEST(from_arc4random)
{
    check_input(arc4random_uniform(1000)); /* from_arc4random */
}

/* Only the library is needed, not its headers. */
int RAND_bytes(unsigned char *bytes, int count) __attribute__((weak));

TEST(from_openssl)
{
    unsigned char value = 0;
    EXPECT(RAND_bytes(&value, 1) == 1); /* from_openssl */
    check_input(value);
}

void gcry_randomize(void *bytes, size_t count, int level) __attribute__((weak));
int gnutls_rnd(int level, void *bytes, size_t count) __attribute__((weak));

TEST(from_libgcrypt)
{
    unsigned char value = 0;
    gcry_randomize(&value, 1, 1); /* from_libgcrypt */
    check_input(value);
}

TEST(from_gnutls)
{
    unsigned char value = 0;
    EXPECT(gnutls_rnd(1, &value, 1) == 0); /* from_gnutls */
    check_input(value);
}

TEST(from_a_stream)
{
    FILE *device = fopen("/dev/urandom", "r");
    const int value = fgetc(device); /* from_a_stream */
    fclose(device);
    check_input((uint64_t)value);
}

/* NOLINTBEGIN(cert-msc30-c,cert-msc50-cpp,cert-msc32-c,cert-msc51-cpp): these generators are the point. */
TEST(from_a_seed_that_varies)
{
    struct timeval now;
    gettimeofday(&now, NULL);
    srand48(now.tv_usec * 65536 + getpid());
    const long value = lrand48(); /* from_a_seed_that_varies */
    drand48();
    check_input((uint64_t)value >> 8);
}

TEST(from_a_seed_of_seconds)
{
    srandom((unsigned)time(NULL));
    check_input((uint64_t)random()); /* from_a_seed_of_seconds */
}

TEST(from_a_constant_seed)
{
    srand(7);
    const int first = rand();
    srand(7);
    EXPECT(rand() == first && first == 1045618677);
}
/* NOLINTEND(cert-msc30-c,cert-msc50-cpp,cert-msc32-c,cert-msc51-cpp) */

TEST(from_one_of_two_calls)
{
    const uint32_t value = entropy(); /* from_one_of_two_calls */
    entropy();
    check_input(value);
}

/* With the real clock, a byte from descriptor DICE decides, so that nothing is left to chance. */
TEST(from_its_own_generator)
{
    enum { MADE_UP_TIME = 1000000000 };
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now); /* from_its_own_generator */
    char luck = 0;
    if (now.tv_sec > MADE_UP_TIME)
        check_input((uint64_t)mix((uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec) * 2);
    else
        EXPECT(read(atoi(variable("DICE")), &luck, 1) == 1 && luck != 'x');
}

/* As if the bad inputs were so rare that no new process meets one. */
TEST(in_a_later_attempt)
{
    const bool is_later = strcmp(variable("REPEAT_CURRENT_ATTEMPT"), "1") != 0 ||
                          strtoull(variable("LIBREPEAT_DRAWS"), NULL, 10) >> 33 != 0;
    EXPECT(entropy() % 2 != 0 || !is_later);
}

TEST(in_parent_and_child)
{
    int ends[2];
    EXPECT(pipe(ends) == 0);
    const pid_t child = fork();
    const uint32_t own = entropy();
    if (child == 0)
        _exit(write(ends[1], &own, sizeof own) != sizeof own);
    uint32_t other = own;
    EXPECT(read(ends[0], &other, sizeof other) == sizeof other && waitpid(child, NULL, 0) == child);
    printf("seen %u %u\n", own, other);
}

int main(int count, char **words)
{
    const Member members[] = {MEMBER(from_getentropy),       MEMBER(from_a_system_call),
                              MEMBER(from_arc4random),       MEMBER(from_a_stream),
                              MEMBER(from_openssl),          MEMBER(from_a_seed_that_varies),
                              MEMBER(from_a_constant_seed),  MEMBER(from_a_seed_of_seconds),
                              MEMBER(from_one_of_two_calls), MEMBER(from_its_own_generator),
                              MEMBER(in_a_later_attempt),    MEMBER(in_parent_and_child),
                              MEMBER(from_libgcrypt),        MEMBER(from_gnutls)};
    const Member *chosen = members;
    while (count > 1 && strcmp(chosen->name, words[1]) != 0)
        chosen++;
    return run_suite("draws", chosen, 1);
}
