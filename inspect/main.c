#include "inspect/commands.h"
#include "preload/base/status.h"

#include <stdio.h>
#include <string.h>

static const struct {
    const char *name;
    int (*run)(int argc, char **argv);
} commands[] = {
    {"list", command_list},         {"doctor", command_doctor}, {"report", command_merge_or_report},
    {"diagnose", command_diagnose}, {"sweep", command_sweep},   {"locate", command_locate},
    {"sandbox", command_sandbox},   {"unwind", command_unwind}, {"driver-tests", command_driver_tests},
};

static const char usage[] =
    "Usage: repeat-inspect COMMAND [ARGUMENT]...\n"
    "Look at test programs and at the results of their runs.\n"
    "\n"
    "  list [--json] PROGRAM                     tests and fixtures, without running anything\n"
    "  doctor PROGRAM|FOLDER...                  whether each can be hooked and, if not, the fix\n"
    "  report [OPTION]... PATH...                merge event files into a table and reports\n"
    "  diagnose [--json] TEST_ID -- PROGRAM...   find out why a test fails now and then\n"
    "  sweep [OPTION]... -- COMMAND...           find and explain the flaky tests of a project\n"
    "\n"
    "  --help      show this text; after a command, that command's options\n"
    "  --version   show the version\n";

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
    fprintf(
        stderr,
        "repeat-inspect: unknown command '%s'; the commands are list, doctor, report, diagnose and sweep\n",
        argv[1]);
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
