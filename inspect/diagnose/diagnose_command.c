/* The command line of `repeat-inspect diagnose`. */
#include "inspect/commands.h"

#include "inspect/diagnose/findings.h"
#include "inspect/diagnose/last_start.h"
#include "inspect/lib/display.h"
#include "inspect/lib/options.h"
#include "inspect/lib/paths.h"
#include "preload/base/key.h"
#include "preload/base/status.h"
#include "preload/contract/settings/value.h"

#include <string.h>
#include <unistd.h>

#define DEFAULT_DURATION (10 * SECOND)

enum { DEFAULT_ROUNDS = 100 };

static const char usage[] =
    "Usage: repeat-inspect diagnose [OPTION]... TEST_ID [-- COMMAND [ARGUMENT]...]\n"
    "Examples:\n"
    "  repeat-inspect diagnose cache/evicts                    after repeat-run\n"
    "  repeat-inspect diagnose cache/evicts -- ./test_cache\n"
    "  repeat-inspect diagnose cache/evicts -- ctest -R cache\n"
    "\n"
    "Runs one test many times under varied conditions, and names the cause of its\n"
    "failures, such as an earlier test, timing, memory, the clock or random input.\n"
    "TEST_ID may also be a pattern that matches just one test.\n"
    "\n"
    "COMMAND is the test program, or the build's command if that sets the program's\n"
    "folder or variables. Without it, the program is started as it was when the test\n"
    "last failed under repeat-run in this folder.\n"
    "\n"
    "  --limit TIME      Stop after this long, and say what is known (no limit).\n"
    "  --attempts N      Run each experiment up to N times (100). Raise it for a rare\n"
    "                    failure.\n"
    "  --duration TIME   Give each set of experiments this long (10s). Raise it for a\n"
    "                    slow test.\n"
    "  --timeout TIME    Count a test as hung after this long (learnt from its runs).\n"
    "  --seed N          Decide the order of runs, shuffling and chaos (random).\n"
    "  --keep NAME       Set this variable in the printed command too, besides those\n"
    "                    that the test reads.\n"
    "  --no-sandbox      Let runs change the real files and use the real network.\n"
    "  --json            Print the finding as a JSON object.\n"
    "\n"
    "See man repeat-inspect for more.\n";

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
    if (request.command[0] == NULL) {
        diagnose_last_start(&arena, request.test, argv, &error);
        display_error(path_printf(&arena, "no program was given after --, and %s", text_string(&error)),
                      ONE_LINE);
        text_release(&error);
        arena_release(&arena);
        return STATUS_BAD_INPUT;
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
