/* The command line of `repeat-inspect diagnose`. */
#include "inspect/commands.h"

#include "inspect/diagnose/findings.h"
#include "inspect/lib/options.h"
#include "preload/base/key.h"
#include "preload/contract/settings/value.h"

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

enum {
    OPTION_JSON = FIRST_OPTION,
    OPTION_NO_SANDBOX,
    OPTION_KEEP,
    OPTION_ATTEMPTS,
    OPTION_DURATION,
    OPTION_LIMIT,
    OPTION_TIMEOUT,
    OPTION_SEED
};

static const struct option options[] = {
    {"json", no_argument, NULL, OPTION_JSON},
    {"no-sandbox", no_argument, NULL, OPTION_NO_SANDBOX},
    {"keep", required_argument, NULL, OPTION_KEEP},
    {"attempts", required_argument, NULL, OPTION_ATTEMPTS},
    {"duration", required_argument, NULL, OPTION_DURATION},
    {"limit", required_argument, NULL, OPTION_LIMIT},
    {"timeout", required_argument, NULL, OPTION_TIMEOUT},
    {"seed", required_argument, NULL, OPTION_SEED},
    HELP_OPTION,
    {0},
};

/* The option takes the values of the setting `key`. Gives `before` for a word such as `random`. */
static uint64_t number_of(const OptionParser *parser, SettingKey key, uint64_t before, Text *error)
{
    Given given = {.key = key, .text = parser->value, .flag = parser->name};
    if (value_parse(parser->arena, &given, environ, error) && key != SETTING_SEED && given.number == 0)
        text_printf(error, "%s must be more than 0, not '%s'", given.flag, given.text);
    return given.is_other_word ? before : given.number;
}

static void take_option(Request *request, int option, const OptionParser *parser, Text *error)
{
    switch (option) {
    case OPTION_JSON:
        request->as_json = true;
        break;
    case OPTION_NO_SANDBOX:
        request->avoids_sandbox = true;
        break;
    case OPTION_KEEP:
        words_add(parser->arena, &request->kept_variables, parser->value);
        break;
    case OPTION_ATTEMPTS:
        request->rounds = number_of(parser, SETTING_ATTEMPTS, 0, error);
        break;
    case OPTION_DURATION:
        request->duration = (Nanoseconds)number_of(parser, SETTING_DURATION, 0, error);
        break;
    case OPTION_LIMIT:
        request->limit = (Nanoseconds)number_of(parser, SETTING_DURATION, 0, error);
        break;
    case OPTION_TIMEOUT:
        request->timeout = (Nanoseconds)number_of(parser, SETTING_TIMEOUT, 0, error);
        break;
    case OPTION_SEED:
        request->seed = number_of(parser, SETTING_SEED, request->seed, error);
        break;
    case OPTION_OPERAND:
        if (request->test != NULL)
            text_printf(error, "give one test, and put -- before the program; found also %s", parser->value);
        request->test = parser->value;
        break;
    default:
        break;
    }
}

/* False without an error when help is asked for. */
static bool parse(Request *request, OptionParser *parser, Text *error)
{
    for (int option; (option = options_next(parser, error)) != OPTIONS_END;) {
        take_option(request, option, parser, error);
        if (option == OPTION_HELP || error->length > 0)
            return false;
    }
    request->command = parser->rest;
    if (request->test == NULL || request->test[strspn(request->test, " \t")] == '\0')
        text_add(error, "no test was given");
    else if (request->command[0] == NULL)
        text_add(error, "no program was given after --");
    return error->length == 0;
}

int command_diagnose(int argc, char **argv)
{
    Arena arena = {0};
    Request request = {.rounds = DEFAULT_ROUNDS, .duration = DEFAULT_DURATION, .seed = random_seed()};
    Text error = {0};
    OptionParser parser = options_start(&arena, options, argc, argv, false);
    if (!parse(&request, &parser, &error)) {
        const int status = options_answer(usage, &error);
        text_release(&error);
        arena_release(&arena);
        return status;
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
