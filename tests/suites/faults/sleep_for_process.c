/* Sleeps instead of waiting for a server to come up. */
#include "suite.h"

#include <fcntl.h>
#include <sys/wait.h>

TEST(greets)
{
    int channel[2];
    EXPECT(pipe2(channel, O_NONBLOCK) == 0);
    const pid_t server = fork();
    if (server == 0)
        _exit(write(channel[1], "hello", 5) != 5);
    usleep(20 * 1000);
    char greeting[8];
    const ssize_t length = read(channel[0], greeting, sizeof greeting);
    waitpid(server, NULL, 0);
    close(channel[0]);
    close(channel[1]);
    EXPECT(length == 5);
}

int main(void)
{
    return RUN_SUITE("server", MEMBER(greets));
}
