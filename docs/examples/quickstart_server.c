/* Usage: server COMMAND... Serves while the command runs. It is not ready for the first request. */
#include "quickstart_service.h"

#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>

static void serve(int listener)
{
    for (int status = 503;; status = 200) {
        const int connection = accept(listener, NULL, NULL);
        send(connection, &status, sizeof status, MSG_NOSIGNAL);
        close(connection);
    }
}

int main(int count, char **arguments)
{
    const int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    unlink(service_address.sun_path);
    if (count < 2 || bind(listener, (const struct sockaddr *)&service_address, sizeof service_address) != 0 ||
        listen(listener, 1) != 0) {
        perror("server");
        return 2;
    }
    const pid_t server = fork();
    if (server == 0)
        serve(listener);
    const pid_t command = server > 0 ? fork() : -1;
    if (command == 0) {
        execvp(arguments[1], arguments + 1);
        perror(arguments[1]);
        _exit(127);
    }
    int status = 0;
    const int has_exited = command > 0 && waitpid(command, &status, 0) == command && WIFEXITED(status);
    if (server > 0)
        kill(server, SIGTERM);
    unlink(service_address.sun_path);
    return has_exited ? WEXITSTATUS(status) : 2;
}
