#include "preload/adapters/glib/variables.h"

#include "preload/adapters/glib/options.h"
#include "preload/base/text.h"
#include "preload/base/vector.h"

#include <link.h>
#include <stdlib.h>
#include <string.h>

#define NOT_NULL UINTPTR_MAX

/* Other counters, such as the allocator's, can keep step with the tests for a few turns. */
enum { MOST_COUNTER_TURNS = 64 };

/* The words of GLib's data that may still be the variable. */
typedef struct Candidates {
    size_t width;
    uintptr_t value;
    Vector(uintptr_t) addresses;
} Candidates;

static volatile unsigned *result;
static const char *volatile *message;
static volatile unsigned *failures_are_fatal;
static volatile unsigned *counter;

static bool has_value(const Candidates *search, uintptr_t address)
{
    const uintptr_t found = search->width == sizeof(unsigned) ? *(const volatile unsigned *)address
                                                              : *(const volatile uintptr_t *)address;
    return search->value == NOT_NULL ? found != 0 : found == search->value;
}

static void search_segment(void *context, uintptr_t start, uintptr_t end)
{
    Candidates *search = context;
    for (uintptr_t address = (start + search->width - 1) / search->width * search->width;
         address + search->width <= end; address += search->width) {
        if (has_value(search, address))
            vector_add(&search->addresses, address);
    }
}

typedef struct DataWalk {
    void (*visit)(void *context, uintptr_t start, uintptr_t end);
    void *context;
} DataWalk;

static int walk_data(struct dl_phdr_info *module, size_t size, void *context)
{
    (void)size;
    const DataWalk *walk = context;
    if (module->dlpi_addr != glib_adapter.module->l_addr)
        return 0;
    for (const ElfW(Phdr) *header = module->dlpi_phdr; header < module->dlpi_phdr + module->dlpi_phnum;
         header++) {
        const uintptr_t start = module->dlpi_addr + header->p_vaddr;
        if (header->p_type == PT_LOAD && (header->p_flags & PF_W) != 0)
            walk->visit(walk->context, start, start + header->p_memsz);
    }
    return 1;
}

static Candidates search_begin(size_t width, uintptr_t value)
{
    Candidates search = {.width = width, .value = value};
    dl_iterate_phdr(walk_data, &(DataWalk){search_segment, &search});
    return search;
}

static void search_narrow(Candidates *search, uintptr_t value)
{
    size_t kept = 0;
    search->value = value;
    VECTOR_EACH (address, &search->addresses) {
        if (has_value(search, *address))
            search->addresses.items[kept++] = *address;
    }
    search->addresses.count = kept;
}

/* NULL unless exactly one word is left. */
static void *search_end(Candidates *search)
{
    void *found = search->addresses.count == 1 ? (void *)search->addresses.items[0] : NULL;
    vector_release(&search->addresses);
    return found;
}

bool glib_find_result(void)
{
    GLIB(g_test_skip, GLIB_SKIP)("");
    Candidates results = search_begin(sizeof *result, G_TEST_RUN_SKIPPED);
    Candidates messages = search_begin(sizeof *message, NOT_NULL);
    GLIB(g_test_skip, GLIB_SKIP)(NULL);
    search_narrow(&messages, 0);
    /* This is also the result that GLib holds outside a test. */
    GLIB(g_test_fail, GLIB_FAIL)();
    search_narrow(&results, G_TEST_RUN_FAILURE);

    /* Once more, in case another thread happened to change a word in step with us. */
    GLIB(g_test_skip, GLIB_SKIP)("");
    search_narrow(&results, G_TEST_RUN_SKIPPED);
    search_narrow(&messages, NOT_NULL);
    GLIB(g_test_skip, GLIB_SKIP)(NULL);
    search_narrow(&messages, 0);
    GLIB(g_test_fail, GLIB_FAIL)();
    search_narrow(&results, G_TEST_RUN_FAILURE);

    result = search_end(&results);
    message = search_end(&messages);
    return result != NULL && message != NULL;
}

enum { WORD_DIGITS = 16, SEED_DIGITS = 2 * WORD_DIGITS, SEED_SIZE = sizeof GLIB_SEED_PREFIX + SEED_DIGITS };

static void search_for_seed(void *found_digits, uintptr_t start, uintptr_t end)
{
    const size_t prefix = strlen(GLIB_SEED_PREFIX);
    for (const char *at = (const char *)start;
         (at = memmem(at, end - (uintptr_t)at, GLIB_SEED_PREFIX, prefix)) != NULL; at += prefix) {
        if (end - (uintptr_t)at >= SEED_SIZE && at[SEED_SIZE - 1] == '\0' &&
            strspn(at + prefix, "0123456789abcdef") == SEED_DIGITS)
            *(const char **)found_digits = at + prefix;
    }
}

bool glib_find_seed(Seed *seed)
{
    const char *digits = NULL;
    dl_iterate_phdr(walk_data, &(DataWalk){search_for_seed, (void *)&digits});
    for (size_t i = 0; digits != NULL && i < 2; i++) {
        char word[WORD_DIGITS + 1] = "";
        memcpy(word, digits + i * WORD_DIGITS, WORD_DIGITS);
        seed->words[i] = strtoull(word, NULL, 16);
    }
    return digits != NULL;
}

GTestResult glib_result(void)
{
    return (GTestResult)*result;
}

const char *glib_result_message(void)
{
    return *message;
}

void glib_set_result(GTestResult new_result, const char *new_message)
{
    GLIB(g_test_skip, GLIB_SKIP)(new_message);
    *result = new_result;
}

/* The one function that turns the abort off also lets assertions go on, which has to be undone. */
static void find_fatal_mode(void)
{
    Candidates fatal = search_begin(sizeof(unsigned), true);
    Candidates nonfatal = search_begin(sizeof(unsigned), false);
    GLIB(g_test_set_nonfatal_assertions, GLIB_SET_NONFATAL)();
    search_narrow(&fatal, false);
    search_narrow(&nonfatal, true);
    failures_are_fatal = search_end(&fatal);
    volatile unsigned *assertions_go_on = search_end(&nonfatal);
    if (assertions_go_on != NULL && !glib_options.has_nonfatal_assertions)
        *assertions_go_on = false;
    else
        glib_options.has_nonfatal_assertions = true;
    glib_options.keeps_going = failures_are_fatal == NULL;
}

void glib_set_aborting(bool aborts)
{
    if (!aborts && failures_are_fatal == NULL && !glib_options.keeps_going)
        find_fatal_mode();
    if (failures_are_fatal != NULL)
        *failures_are_fatal = aborts && !glib_options.keeps_going;
}

bool glib_move_folders(const char *from, const char *to)
{
    Candidates search = search_begin(sizeof from, (uintptr_t)from);
    const char **folder = search_end(&search);
    if (folder != NULL)
        *folder = to;
    return folder != NULL;
}

bool glib_seek_counter(unsigned number)
{
    static Candidates search;
    static unsigned turns;
    if (turns == MOST_COUNTER_TURNS)
        return true;
    if (turns++ == 0) {
        search = search_begin(sizeof *counter, number);
        return false;
    }
    search_narrow(&search, search.value + 1);
    if (search.addresses.count > 1 && turns < MOST_COUNTER_TURNS)
        return false;
    counter = search_end(&search);
    turns = MOST_COUNTER_TURNS;
    return true;
}

bool glib_renumber(unsigned number)
{
    if (counter != NULL)
        *counter = number;
    return counter != NULL;
}
