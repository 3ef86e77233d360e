#include "preload/unhooked/drivers.h"

#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/contract/environment.h"

#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

/* The interpreter may have been given options first. */
static bool runs_script(char *const *own, const char *name)
{
    char *const *script = own + 1;
    while (*script != NULL && **script == '-')
        script++;
    const char *rest = *script == NULL ? NULL : plain_after(path_base_name(*script), name);
    return rest != NULL && (*rest == '\0' || plain_equal(rest, ".py"));
}

/* Where `word` stands among the words before any `--`, or NULL. */
static char *const *find_word(char *const *words, const char *word)
{
    for (; *words != NULL; words++) {
        if (plain_equal(*words, word))
            return words;
        if (plain_equal(*words, "--"))
            break;
    }
    return NULL;
}

static void note_test_log(void *is_open, int folder, const char *name)
{
    char path[PATH_MAX];
    const ssize_t length = readlinkat(folder, name, path, sizeof path - 1);
    path[length > 0 ? length : 0] = '\0';
    *(bool *)is_open |=
        strstr(path, "/Temporary/LastTest") != NULL || strstr(path, "/Temporary/LastDynamicAnalysis") != NULL;
}

/*
 * ctest has its log open only while it runs tests, not while it builds for a dashboard. It gives a test one
 * pipe for both streams, and the helpers that discover tests two.
 */
static bool ctest_starts_test(void)
{
    bool log_is_open = false;
    if (file_identity_equal(file_identity(STDOUT_FILENO), file_identity(STDERR_FILENO)))
        folder_each(AT_FDCWD, "/proc/self/fd", note_test_log, &log_is_open);
    return log_is_open;
}

/* Meson gives each test a session of its own, but not ninja. */
static bool meson_starts_test(char *const *own)
{
    return find_word(own, "test") != NULL && getsid(0) == getpid();
}

static bool words_equal(char *const *first, char *const *second)
{
    while (*first != NULL && *second != NULL && plain_equal(*first, *second)) {
        first++;
        second++;
    }
    return *first == NULL && *second == NULL;
}

static TapUse automake_tap_use(char *const *own)
{
    if (runs_script(own, "tap-driver.sh") || runs_script(own, "tap-driver.pl"))
        return TAP_READ;
    return runs_script(own, "test-driver") ? TAP_UNUSED : TAP_POSSIBLE;
}

/* Every driver script of the parallel harness is called as `DRIVER --test-name ... --trs-file ... -- TEST`.
 */
static DriverTest automake_test(char *const *own, char *const *arguments)
{
    char *const *command = find_word(own, "--");
    char *const *expects_failure = find_word(own, "--expect-failure");
    if (command == NULL || !words_equal(command + 1, arguments))
        return (DriverTest){0};
    return (DriverTest){.is_test = true,
                        .tap = automake_tap_use(own),
                        .is_meant_to_fail =
                            expects_failure != NULL && plain_equal(expects_failure[1], "yes")};
}

/* Whether `path` ends with one of the names that stand in `recipe` between `opening` and the next quote. */
static bool recipe_lists(const char *recipe, const char *opening, const char *path)
{
    const char *name = strstr(recipe, opening);
    if (name == NULL)
        return false;
    const size_t path_length = strlen(path);
    for (name += strlen(opening); *name != '\0' && *name != '\'' && *name != '"';) {
        const size_t length = strcspn(name, " \t'\"");
        const char *tail = path + path_length - length;
        if (length > 0 && length <= path_length && strncmp(tail, name, length) == 0 &&
            (tail == path || tail[-1] == '/'))
            return true;
        name += length + strspn(name + length, " \t");
    }
    return false;
}

/* The serial harness is a loop in one recipe, which puts the test last on its command line. */
static DriverTest serial_automake_test(const char *recipe, char *const *arguments)
{
    while (arguments[1] != NULL)
        arguments++;
    const char *loop = strstr(recipe, "${dir}$tst");
    if (loop == NULL || !recipe_lists(recipe, "list='", *arguments))
        return (DriverTest){0};
    return (DriverTest){.is_test = true, .is_meant_to_fail = recipe_lists(loop, "case \"", *arguments)};
}

DriverTest driver_test_of(char *const *own_arguments, char *const *arguments, char *const *environment)
{
    char *const *own = own_arguments;
    if (own[0] == NULL)
        return (DriverTest){0};
    if (plain_equal(path_base_name(own[0]), "ctest"))
        return (DriverTest){.is_test = ctest_starts_test()};
    if (find_word(own, "--test-name") != NULL && find_word(own, "--trs-file") != NULL)
        return automake_test(own, arguments);
    if (own[1] != NULL && own[2] != NULL && plain_equal(own[1], "-c"))
        return serial_automake_test(own[2], arguments);
    /* Not `nice meson test`, which has the same arguments. */
    const char *interpreter = path_base_name(own[0]);
    if (plain_after(interpreter, "python") != NULL &&
        (runs_script(own, "meson") || runs_script(own, "mesonbuild.mesonmain")))
        return (DriverTest){.is_test = meson_starts_test(own), .tap = TAP_POSSIBLE};
    if (plain_after(interpreter, "perl") != NULL && runs_script(own, "prove"))
        return (DriverTest){.is_test = environment_value(environment, "HARNESS_ACTIVE") != NULL,
                            .tap = TAP_READ};
    return (DriverTest){0};
}

bool driver_is_above(char *const *environment)
{
    static const char variables[][32] = {
        "MAKELEVEL",       "CTEST_INTERACTIVE_DEBUG_MODE", "DASHBOARD_TEST_FROM_CTEST",
        "MALLOC_PERTURB_", "MESON_TEST_ITERATION",         "HARNESS_ACTIVE"};
    for (size_t i = 0; i < sizeof variables / sizeof *variables; i++) {
        if (environment_value(environment, variables[i]) != NULL)
            return true;
    }
    return false;
}
