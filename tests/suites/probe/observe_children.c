#include "probe.h"

#include <sys/prctl.h>
#include <sys/wait.h>

void observe_children(void)
{
    siginfo_t ended = {0};
    const bool has_any = waitid(P_ALL, 0, &ended, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0;
    note("children.wait any %d, one has ended %d", has_any, ended.si_pid != 0);
    int count = 0;
    for (const char *next = read_text("/proc/thread-self/children"); *next != '\0'; next++)
        count += *next == ' ';
    note("children.listed %d", count);
    int adopts = 0;
    prctl(PR_GET_CHILD_SUBREAPER, &adopts, 0, 0, 0);
    note("prctl.subreaper %d", adopts);
}
