/* The command line of `repeat-inspect diagnose`. */
#include "inspect/commands.h"

#include "inspect/diagnose/findings.h"
#include "preload/policy/value.h"
#include "preload/support/key.h"
#include "preload/support/status.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define DEFAULT_DURATION (10 * SECOND)

enum { DEFAULT_ROUNDS = 100 };

static const char usage[] =
    "Usage: repeat-inspect diagnose [OPTION]... TEST_ID -- PROGRAM [ARGUMENT]...\n"
    "Run PROGRAM many times under varied conditions, and name the cause of one test's failures:\n"
    "stable, always-fails, polluted, needs-earlier-test, not-repeatable, timing, memory or random.\n"
    "TEST_ID may also be a pattern that matches just one test.\n"
    "\n"
    "  --json            print the finding as an object\n"
    "  --attempts N      runs of each experiment (100); raise it for a rare failure\n"
    "  --duration TIME   time for each set of experiments (10s); raise it for a slow test\n"
    "  --timeout TIME    when a test counts as hung (30s, then 10 times the whole program's time)\n"
    "  --seed N          decides the order of the runs, and their shuffling and chaos (random)\n";

static const struct {
    const char *flag;
    SettingKey key; /* the setting whose values it takes */
} valued_options[] = {
    {"--attempts", SETTING_ATTEMPTS},
    {"--duration", SETTING_DURATION},
    {"--timeout", SETTING_TIMEOUT},
    {"--seed", SETTING_SEED},
};

static bool take_value(Request *request, Given given, Text *error)
{
    Arena arena = {0};
    const bool is_valid = value_parse(&arena, &given, environ, error);
    arena_release(&arena);
    if (!is_valid)
        return false;
    if (given.key == SETTING_SEED) {
        request->seed = given.is_other_word ? request->seed : given.number;
    } else if (given.number == 0) {
        text_printf(error, "%s must be more than 0, not '%s'", given.flag, given.text);
        return false;
    } else if (given.key == SETTING_ATTEMPTS) {
        request->rounds = given.number;
    } else {
        *(given.key == SETTING_DURATION ? &request->duration : &request->timeout) = (Nanoseconds)given.number;
    }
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
            return take_value(request, (Given){.key = valued_options[i].key, .text = value, .flag = flag},
                              error);
        text_printf(error, "%s needs a value", flag);
        return false;
    }
    text_printf(error, "unknown option %s", option);
    return false;
}

/* False without an error when help is asked for. */
static bool parse(Request *request, char **word, Text *error)
{
    for (; *word != NULL && strcmp(*word, "--") != 0; word++) {
        if (strcmp(*word, "--help") == 0 || strcmp(*word, "-h") == 0)
            return false;
        if (strcmp(*word, "--json") == 0) {
            request->as_json = true;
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
    (void)argc;
    Request request = {.rounds = DEFAULT_ROUNDS, .duration = DEFAULT_DURATION, .seed = random_seed()};
    Text error = {0};
    if (!parse(&request, argv + 1, &error)) {
        const bool is_mistake = error.length > 0;
        if (is_mistake)
            fprintf(stderr, "repeat-inspect: %s\n", text_string(&error));
        fputs(usage, is_mistake ? stderr : stdout);
        text_release(&error);
        return is_mistake ? STATUS_BAD_INPUT : 0;
    }
    Runner runner;
    Diagnosis diagnosis;
    runner_open(&runner, &request);
    diagnosis_make(&diagnosis, &runner);
    runner_close(&runner);
    (request.as_json ? findings_print_json : findings_print_text)(&runner, &diagnosis);
    arena_release(&runner.arena);
    return 0;
}
