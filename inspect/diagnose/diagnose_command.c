/* The command line of `repeat-inspect diagnose`. */
#include "inspect/commands.h"

#include "inspect/diagnose/findings.h"
#include "preload/base/key.h"
#include "preload/base/plain.h"
#include "preload/base/status.h"
#include "preload/contract/settings/value.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define DEFAULT_DURATION (10 * SECOND)

enum { DEFAULT_ROUNDS = 100 };

static const char usage[] =
    "Usage: repeat-inspect diagnose [OPTION]... TEST_ID -- COMMAND [ARGUMENT]...\n"
    "Run one test many times under varied conditions, and name the cause of its failures: stable,\n"
    "always-fails, polluted, needs-earlier-test, not-repeatable, collision, timing, memory, clock,\n"
    "environment or random. TEST_ID may also be a pattern that matches just one test.\n"
    "COMMAND is the test program. If your build sets the program's folder or variables, give the\n"
    "build's command instead, as in: repeat-inspect diagnose TEST_ID -- ctest -R NAME\n"
    "\n"
    "  --json            Print the finding as a JSON object.\n"
    "  --attempts N      Run each experiment up to N times (100). Raise it for a rare failure.\n"
    "  --duration TIME   Give each set of experiments this long (10s). Raise it for a slow test.\n"
    "  --limit TIME      Stop experimenting after this long, and say what is known (no limit).\n"
    "  --timeout TIME    Count a test as hung after this long (30s, then 10 times the program's time).\n"
    "  --seed N          Decide the order of the runs, and their shuffling and chaos (random).\n"
    "  --keep NAME       Set this variable in the printed command too, besides those that the test reads.\n"
    "  --no-sandbox      Let every run change the real files and use the real network.\n";

static const struct {
    const char *flag;
    SettingKey key; /* the setting whose values it takes */
    size_t field;   /* in the request, of 64 bits */
} valued_options[] = {
    {"--attempts", SETTING_ATTEMPTS, offsetof(Request, rounds)},
    {"--duration", SETTING_DURATION, offsetof(Request, duration)},
    {"--limit", SETTING_DURATION, offsetof(Request, limit)},
    {"--timeout", SETTING_TIMEOUT, offsetof(Request, timeout)},
    {"--seed", SETTING_SEED, offsetof(Request, seed)},
};

static bool take_value(uint64_t *field, Given given, Text *error)
{
    Arena arena = {0};
    const bool is_valid = value_parse(&arena, &given, environ, error);
    arena_release(&arena);
    if (!is_valid)
        return false;
    if (given.key != SETTING_SEED && given.number == 0) {
        text_printf(error, "%s must be more than 0, not '%s'", given.flag, given.text);
        return false;
    }
    if (!given.is_other_word)
        *field = given.number;
    return true;
}

/* Moves `*word` on to the option's value when that is a word of its own. */
static bool take_option(Request *request, char ***word, Text *error)
{
    const char *option = **word;
    const size_t length = strcspn(option, "=");
    for (size_t i = 0; i < sizeof valued_options / sizeof valued_options[0]; i++) {
        const char *flag = valued_options[i].flag;
        if (strlen(flag) != length || strncmp(option, flag, length) != 0)
            continue;
        const char *value = option[length] == '=' ? option + length + 1 : *++*word;
        if (value != NULL)
            return take_value((uint64_t *)((char *)request + valued_options[i].field),
                              (Given){.key = valued_options[i].key, .text = value, .flag = flag}, error);
        text_printf(error, "%s needs a value", flag);
        return false;
    }
    text_printf(error, "unknown option %s", option);
    return false;
}

/* False without an error when help is asked for. */
static bool parse(Request *request, char **word, Text *error)
{
    const char **kept = request->kept_variables;
    for (; *word != NULL && strcmp(*word, "--") != 0; word++) {
        if (strcmp(*word, "--help") == 0 || strcmp(*word, "-h") == 0)
            return false;
        if (strcmp(*word, "--json") == 0) {
            request->as_json = true;
        } else if (strcmp(*word, "--no-sandbox") == 0) {
            request->avoids_sandbox = true;
        } else if (plain_after(*word, "--keep=") != NULL) {
            *kept++ = plain_after(*word, "--keep=");
        } else if (strcmp(*word, "--keep") == 0) {
            if (word[1] == NULL) {
                text_add(error, "--keep needs a value");
                return false;
            }
            *kept++ = *++word;
        } else if (**word == '-') {
            if (!take_option(request, &word, error))
                return false;
        } else if (request->test != NULL) {
            text_printf(error, "give one test, and put -- before the program; found also %s", *word);
            return false;
        } else {
            request->test = *word;
        }
    }
    if (request->test == NULL || request->test[strspn(request->test, " \t")] == '\0')
        text_add(error, "no test was given");
    else if (*word == NULL || word[1] == NULL)
        text_add(error, "no program was given after --");
    else
        request->command = word + 1;
    return request->command != NULL;
}

int command_diagnose(int argc, char **argv)
{
    Arena arena = {0};
    Request request = {.rounds = DEFAULT_ROUNDS,
                       .duration = DEFAULT_DURATION,
                       .seed = random_seed(),
                       .kept_variables = arena_alloc(&arena, (size_t)argc, sizeof(const char *))};
    Text error = {0};
    if (!parse(&request, argv + 1, &error)) {
        const bool is_mistake = error.length > 0;
        if (is_mistake)
            fprintf(stderr, "repeat-inspect: %s\n", text_string(&error));
        fputs(usage, is_mistake ? stderr : stdout);
        text_release(&error);
        arena_release(&arena);
        return is_mistake ? STATUS_BAD_INPUT : 0;
    }
    Runner runner;
    Diagnosis diagnosis;
    runner_open(&runner, &request);
    diagnosis_make(&diagnosis, &runner);
    runner_close(&runner);
    (request.as_json ? findings_print_json : findings_print_text)(&runner, &diagnosis);
    arena_release(&runner.arena);
    arena_release(&arena);
    return 0;
}
