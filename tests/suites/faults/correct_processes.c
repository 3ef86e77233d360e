/* Sound uses of processes, pipes and sleeps, which chaos must leave passing. */
#include "suite.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/wait.h>
#include <time.h>

TEST(has_only_its_own_children)
{
    const pid_t child = fork();
    if (child == 0)
        _exit(7);
    int status = 0;
    EXPECT(wait(&status) == child && WEXITSTATUS(status) == 7);
    EXPECT(wait(NULL) == -1 && errno == ECHILD);
}

TEST(is_never_interrupted)
{
    int channel[2];
    EXPECT(pipe(channel) == 0);
    const pid_t child = fork();
    if (child == 0)
        _exit(usleep(2000) != 0 || write(channel[1], "x", 1) != 1);
    char byte = 0;
    EXPECT(read(channel[0], &byte, 1) == 1);
    EXPECT(nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL) == 0);
    int status = -1;
    EXPECT(waitpid(child, &status, 0) == child && status == 0);
    close(channel[0]);
    close(channel[1]);
}

TEST(sees_a_pipe_end)
{
    int channel[2];
    EXPECT(pipe2(channel, O_NONBLOCK) == 0);
    close(channel[1]);
    char byte = 0;
    EXPECT(read(channel[0], &byte, 1) == 0);
    close(channel[0]);
}

int main(void)
{
    return RUN_SUITE("processes", MEMBER(has_only_its_own_children), MEMBER(is_never_interrupted),
                     MEMBER(sees_a_pipe_end));
}
