#include "inspect/binary/executable/executable_command.h"
#include "inspect/commands.h"
#include "inspect/doctor/details.h"
#include "inspect/doctor/overview.h"

static const char usage[] =
    "Usage: repeat-inspect doctor PROGRAM|FOLDER...\n"
    "Say whether librepeat can hook a test program and, if not, how to fix that. Nothing is run.\n"
    "One program is described in full. Several programs, or those in a build folder, are shown as a table.\n"
    "The status is 0 if all can be hooked, 1 if one cannot, and 2 if one cannot be read.\n";

int command_doctor(int argc, char **argv)
{
    static const ExecutableCommand command = {
        .usage = usage, .examine = details_print, .examine_many = overview_print};
    return executable_command_run(&command, argc, argv);
}
