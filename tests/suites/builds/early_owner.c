/* A library that holds a lock file for the process that has loaded it, and not for that one's children. */
#include <fcntl.h>
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

static pid_t owner;

/* Nobody has asked for an ID before this child does. */
static void check_child(void)
{
    int status = 1;
    const pid_t child = fork();
    if (child == 0)
        _exit(getpid() % 256);
    if (waitpid(child, &status, 0) != child || WEXITSTATUS(status) != child % 256)
        _exit(1);
}

__attribute__((constructor)) static void lock(void)
{
    check_child();
    static pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
    pthread_mutex_lock(&mutex);
    owner = getpid();
    if (pthread_mutex_unlock(&mutex) != 0 || close(open("lock", O_WRONLY | O_CREAT | O_EXCL, 0600)) != 0)
        _exit(1);
}

__attribute__((destructor)) static void unlock(void)
{
    if (owner == getpid())
        unlink("lock");
}
