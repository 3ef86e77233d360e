/* The commands of repeat-inspect. `argv[0]` is the command's name; each returns the exit status. */
#ifndef REPEAT_INSPECT_COMMANDS_H
#define REPEAT_INSPECT_COMMANDS_H

int command_list(int argc, char **argv);
int command_doctor(int argc, char **argv);
int command_report(int argc, char **argv);
/* Merges the shares of a sweep if it is given any, and is otherwise the one above. */
int command_merge_or_report(int argc, char **argv);
int command_diagnose(int argc, char **argv);
int command_sweep(int argc, char **argv);
/* Stands in the commands that diagnose and sweep print. */
int command_sandbox(int argc, char **argv);
/* Serves sweep. */
int command_between(int argc, char **argv);
/* These serve the library, which keeps libdwarf, libunwind and Jansson out of the program under test. */
int command_locate(int argc, char **argv);
int command_unwind(int argc, char **argv);
int command_pause_sites(int argc, char **argv);
int command_driver_tests(int argc, char **argv);

#endif
