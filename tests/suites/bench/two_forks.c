/* The least that a preload can cost which outlives a killed test and keeps a snapshot: two copies that idle.
 */
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static pid_t snapshot;

__attribute__((constructor)) static void split(void)
{
    int status = 0;
    if (fork() != 0)
        _exit(wait(&status) < 0 || status != 0);
    snapshot = fork();
    while (snapshot == 0)
        pause();
}

__attribute__((destructor)) static void end_snapshot(void)
{
    if (snapshot > 0 && kill(snapshot, SIGKILL) == 0)
        wait(NULL);
}
