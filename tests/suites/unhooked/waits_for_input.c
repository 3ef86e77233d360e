/* Fails if its wait is broken off. */
#include <sys/epoll.h>
#include <unistd.h>

int main(void)
{
    struct epoll_event event = {.events = EPOLLIN};
    const int set = epoll_create1(0);
    return epoll_ctl(set, EPOLL_CTL_ADD, STDIN_FILENO, &event) != 0 || epoll_wait(set, &event, 1, -1) != 1;
}
