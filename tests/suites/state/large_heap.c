/* Suites over a heap whose snapshots are slow to make and to free. The first argument names the story. */
#include "story.h"

#include <fcntl.h>
#include <sys/mman.h>

enum { PAGE = 4096, PAGES = 12 * 1024, SIZE = PAGES * PAGE, SUITES = 35, STRIDE = 331 };

static unsigned char *full;
static unsigned char *sparse; /* every other page is only read */
static int suite;

static unsigned char *map_heap(void)
{
    unsigned char *heap = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    need(heap != MAP_FAILED);
    return heap;
}

static long kilobytes_of(const char *label)
{
    char text[4096] = "";
    const int file = open("/proc/self/smaps_rollup", O_RDONLY);
    need(read(file, text, sizeof text - 1) > 0 && strstr(text, label) != NULL);
    close(file);
    return strtol(strstr(text, label) + strlen(label), NULL, 10);
}

/* Each suite marks one page, and the last fails once after it has spoiled all. */
static void mark_page(void **state)
{
    (void)state;
    if (suite == SUITES - 1) {
        for (size_t page = 0; page < PAGES; page++) {
            assert_int_equal(full[page * PAGE], page % STRIDE == 0 && page / STRIDE < SUITES - 1 ? 2 : 1);
            full[page * PAGE] = 0;
        }
        assert_int_not_equal(attempt(), 1);
    }
    full[(size_t)suite * STRIDE * PAGE]++;
}

static int run_many_suites(void)
{
    sparse = map_heap();
    for (size_t page = 0; page < PAGES; page += 2)
        sparse[page * PAGE] = (unsigned char)(1 + *(volatile unsigned char *)&sparse[(page + 1) * PAGE]);
    const long before = kilobytes_of("Anonymous:");
    const struct CMUnitTest tests[] = {cmocka_unit_test(mark_page)};
    int failures = 0;
    for (; suite < SUITES; suite++)
        failures += cmocka_run_group_tests(tests, NULL, NULL);
    printf("grown %ld MiB\n", (kilobytes_of("Anonymous:") - before) / 1024);
    return failures;
}

static void pass(void **state)
{
    (void)state;
}

/* A lease is refused while any process has the file mapped for writing. */
static int lease_after_suite(void)
{
    const int file = open("mapped", O_RDWR | O_CREAT, 0600);
    need(ftruncate(file, PAGE) == 0);
    void *mapping = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    const struct CMUnitTest tests[] = {cmocka_unit_test(pass)};
    cmocka_run_group_tests(tests, NULL, NULL);
    munmap(mapping, PAGE);
    return fcntl(open("mapped", O_RDONLY), F_SETLEASE, F_RDLCK) != 0;
}

int main(int count, char **arguments)
{
    full = memset(map_heap(), 1, SIZE);
    return strcmp(arguments[count - 1], "lease") == 0 ? lease_after_suite() : run_many_suites();
}
