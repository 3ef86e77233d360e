#include "inspect/binary/executable/executable_command.h"

#include "inspect/lib/child_reader.h"
#include "inspect/lib/options.h"
#include "preload/base/status.h"
#include "preload/contract/invocation.h"

enum { OPTION_JSON = FIRST_OPTION };

typedef struct Examination {
    const ExecutableCommand *command;
    const char *path;
    bool as_json;
} Examination;

static int open_and_examine(void *context)
{
    const Examination *examination = context;
    Executable program;
    Problem problem = {0};
    const int status = executable_open(&program, examination->path, &problem)
                           ? examination->command->examine(&program, examination->path, examination->as_json)
                           : problem_refuse(&problem);
    executable_close(&program);
    return status;
}

/* False without an error when help is asked for. */
static bool parse(Examination *examination, Words *paths, OptionParser *parser, Text *error)
{
    int option = 0;
    while ((option = options_next(parser, error)) == OPTION_OPERAND || option == OPTION_JSON) {
        if (option == OPTION_JSON)
            examination->as_json = true;
        else
            words_add(parser->arena, paths, parser->value);
    }
    if (option != OPTIONS_END)
        return false;
    for (char **path = parser->rest; *path != NULL; path++)
        words_add(parser->arena, paths, *path);
    if (paths->count == 0)
        text_add(error, "no program was given");
    else if (paths->count > 1 && examination->command->examine_many == NULL)
        text_printf(error, "give one program only, not also %s", paths->items[1]);
    return paths->count > 0 && error->length == 0;
}

static int examine_paths(Examination *examination, const Words *paths)
{
    const ExecutableCommand *command = examination->command;
    examination->path = paths->items[0];
    struct stat given;
    if (command->examine_many != NULL &&
        (paths->count > 1 || (stat(examination->path, &given) == 0 && S_ISDIR(given.st_mode))))
        return command->examine_many(paths->items, paths->count);
    Problem problem = {0};
    const int status = child_reader_run(open_and_examine, examination, examination->path, &problem);
    if (problem_occurred(&problem))
        return problem_refuse(&problem);
    if (command->conclude != NULL && status != STATUS_BAD_INPUT)
        command->conclude();
    return status;
}

int executable_command_run(const ExecutableCommand *command, int argc, char **argv)
{
    static const struct option with_json[] = {{"json", no_argument, NULL, OPTION_JSON}, HELP_OPTION, {0}};
    Arena arena = {0};
    Text error = {0};
    Words paths = {0};
    Examination examination = {.command = command};
    OptionParser parser =
        options_start(&arena, command->takes_json ? with_json : with_json + 1, argc, argv, false);
    const int status = parse(&examination, &paths, &parser, &error) ? examine_paths(&examination, &paths)
                                                                    : options_answer(command->usage, &error);
    text_release(&error);
    arena_release(&arena);
    return status;
}
