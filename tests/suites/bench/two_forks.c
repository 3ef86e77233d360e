/* The least that a preload can cost which outlives a killed test and keeps a snapshot: two copies that idle.
 */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static pid_t snapshot;
static pid_t program;

__attribute__((constructor)) static void split(void)
{
    int status = 0;
    /* Like the library, it splits neither the driver nor what a test starts. */
    if (strcmp(program_invocation_short_name, "ctest") == 0)
        return;
    unsetenv("LD_PRELOAD");
    if (fork() != 0)
        _exit(wait(&status) < 0 || status != 0);
    program = getpid();
    snapshot = fork();
    if (snapshot == 0)
        prctl(PR_SET_PDEATHSIG, SIGKILL);
    while (snapshot == 0)
        pause();
}

__attribute__((destructor)) static void end_snapshot(void)
{
    if (snapshot > 0 && getpid() == program && kill(snapshot, SIGKILL) == 0)
        wait(NULL);
}
