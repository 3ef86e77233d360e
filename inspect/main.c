#include "inspect/commands.h"
#include "preload/base/status.h"
#include "preload/contract/settings/setting_table.h"

#include <stdio.h>
#include <string.h>

static const struct {
    const char *name;
    int (*run)(int argc, char **argv);
} commands[] = {
    {"list", command_list},
    {"doctor", command_doctor},
    {"report", command_merge_or_report},
    {"diagnose", command_diagnose},
    {"sweep", command_sweep},
    {"locate", command_locate},
    {"between", command_between},
    {"sandbox", command_sandbox},
    {"unwind", command_unwind},
    {"pause-sites", command_pause_sites},
    {"driver-tests", command_driver_tests},
};

static const char usage[] =
    "Usage: repeat-inspect COMMAND [ARGUMENT]...\n"
    "Examples:\n"
    "  repeat-inspect report                  what was flaky in the last runs\n"
    "  repeat-inspect diagnose cache/evicts   why that test fails\n"
    "  repeat-inspect sweep -- ctest          all flaky tests, with their causes\n"
    "\n"
    "Looks at test programs and at the results of their runs. The commands are:\n"
    "  list       Shows the tests of a program, without running it.\n"
    "  doctor     Says whether a program can be hooked and, if not, how to fix that.\n"
    "  report     Merges the results of runs into a table, JUnit, HTML and more.\n"
    "  diagnose   Finds out why a test fails now and then.\n"
    "  sweep      Finds and explains the flaky tests of a whole project.\n"
    "\n"
    "  --help      Shows this text, or after a command its examples and options.\n"
    "  --version   Shows the version.\n"
    "\n"
    "See man repeat-inspect for more, and repeat-run --help for running tests.\n";

static int dispatch(int argc, char **argv)
{
    if (argc < 2) {
        fputs(usage, stderr);
        return STATUS_BAD_INPUT;
    }
    if (strcmp(argv[1], "--help") == 0 || strcmp(argv[1], "-h") == 0) {
        fputs(usage, stdout);
        return 0;
    }
    if (strcmp(argv[1], "--version") == 0) {
        puts("repeat-inspect " REPEAT_VERSION);
        return 0;
    }
    for (size_t i = 0; i < sizeof commands / sizeof commands[0]; i++) {
        if (strcmp(argv[1], commands[i].name) == 0)
            return commands[i].run(argc - 1, argv + 1);
    }
    static const char *const of_users[] = {"list", "doctor", "report", "diagnose", "sweep"};
    Suggestion nearest = {0};
    for (size_t i = 0; i < sizeof of_users / sizeof of_users[0]; i++)
        suggestion_offer(&nearest, span_of(argv[1]), of_users[i]);
    fprintf(stderr, "repeat-inspect: unknown command '%s'; ", argv[1]);
    if (nearest.name != NULL)
        fprintf(stderr, "did you mean %s?\n", nearest.name);
    else
        fputs("the commands are list, doctor, report, diagnose and sweep\n", stderr);
    return STATUS_BAD_INPUT;
}

int main(int argc, char **argv)
{
    const int status = dispatch(argc, argv);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        perror("repeat-inspect: cannot write the output");
        return STATUS_BAD_INPUT;
    }
    return status;
}
