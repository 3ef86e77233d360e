/* `bare_loop COUNT` forks and waits that many times; `bare_loop COUNT ENTRY PROGRAM` runs PROGRAM in each
 * child, with ENTRY for its environment. */
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int count, char **arguments)
{
    for (long left = strtol(arguments[1], NULL, 10); left > 0; left--) {
        const pid_t child = fork();
        if (child == 0 && count > 3)
            execve(arguments[3], arguments + 3, (char *[]){arguments[2], NULL});
        if (child == 0)
            _exit(count > 3);
        int status = 0;
        if (waitpid(child, &status, 0) != child || status != 0)
            return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
