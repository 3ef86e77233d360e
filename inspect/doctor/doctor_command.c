#include "inspect/binary/executable/executable_command.h"
#include "inspect/commands.h"
#include "inspect/doctor/details.h"
#include "inspect/doctor/overview.h"
#include "inspect/doctor/trials.h"

#include <string.h>

static const char usage[] =
    "Usage: repeat-inspect doctor [PROGRAM|FOLDER]...\n"
    "Examples:\n"
    "  repeat-inspect doctor build/test_cache   one program, in full\n"
    "  repeat-inspect doctor build              all programs in a folder, as a table\n"
    "  repeat-inspect doctor                    only what works on this machine\n"
    "\n"
    "Says whether librepeat can hook a test program and, if not, how to fix that.\n"
    "The program is not run. Small tests of doctor's own show whether snapshots, file\n"
    "rollback, restoring in place and sandboxes work on this machine.\n"
    "\n"
    "The status is 0 if all can be hooked, 1 if one cannot, and 2 if one cannot be\n"
    "read. See man repeat-inspect for more.\n";

int command_doctor(int argc, char **argv)
{
    static const ExecutableCommand command = {.usage = usage,
                                              .examine = details_print,
                                              .examine_many = overview_print,
                                              .conclude = details_print_machine};
    if (argc == 3 && strcmp(argv[1], TRIAL_OPTION) == 0)
        return trial_main(argv[2], argv - 1);
    if (argc == 1) {
        details_print_machine();
        return 0;
    }
    return executable_command_run(&command, argc, argv);
}
