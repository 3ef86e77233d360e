/*
 * inotify does not see recv(), and a Unix socket counts nothing. epoll reports no data that has been taken
 * again, but it lists its entries in the order in which they were woken. So the socket has two entries: one
 * that data wakes, and a marker that it does not. When asked, we wake the marker and then the other, and data
 * has arrived if the other comes first all the same.
 */
#include "preload/rollback/socket_watch.h"

#include "preload/base/files.h"

#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

enum { ENTRIES = 2 };

static int socket_option(int socket, int name)
{
    int value = -1;
    getsockopt(socket, SOL_SOCKET, name, &value, &(socklen_t){sizeof value});
    return value;
}

static bool set_entry(const SocketWatch *watch, int operation, int descriptor, uint32_t events)
{
    struct epoll_event entry = {events | EPOLLET, {.fd = descriptor}};
    return epoll_ctl(watch->epoll, operation, descriptor, &entry) == 0;
}

/*
 * A hang-up wakes both, the one added last first. On a Unix socket that is the marker, since data always
 * wakes before a hang-up. TCP can bring both at once, so there a hang-up counts as data.
 */
static bool add_entries(const SocketWatch *watch)
{
    const bool is_marker_last = socket_option(watch->socket, SO_DOMAIN) == AF_UNIX;
    return (is_marker_last || set_entry(watch, EPOLL_CTL_ADD, watch->duplicate, 0)) &&
           set_entry(watch, EPOLL_CTL_ADD, watch->socket, EPOLLIN) &&
           (!is_marker_last || set_entry(watch, EPOLL_CTL_ADD, watch->duplicate, 0));
}

SocketWatch socket_watch_open(int socket)
{
    /* One that listens has no data, and could not be woken at will. */
    if (socket_option(socket, SO_ACCEPTCONN) != 0)
        return (SocketWatch){socket, -1, -1};
    SocketWatch watch = {socket, descriptor_move_aside(fcntl(socket, F_DUPFD_CLOEXEC, 0)),
                         descriptor_move_aside(epoll_create1(EPOLL_CLOEXEC))};
    struct epoll_event waiting[ENTRIES];
    if (!add_entries(&watch))
        socket_watch_close(&watch);
    /* The bytes that wait in a stream can be counted. Datagrams cannot, so they stay as arrivals. */
    else if (socket_option(socket, SO_TYPE) == SOCK_STREAM)
        epoll_wait(watch.epoll, waiting, ENTRIES, 0);
    return watch;
}

bool socket_watch_saw_data(SocketWatch *watch)
{
    if (watch->epoll < 0)
        return false;
    struct epoll_event woken[ENTRIES];
    const bool is_marker_first = set_entry(watch, EPOLL_CTL_MOD, watch->duplicate, EPOLLIN | EPOLLOUT) &&
                                 set_entry(watch, EPOLL_CTL_MOD, watch->socket, EPOLLIN | EPOLLOUT) &&
                                 epoll_wait(watch->epoll, woken, ENTRIES, 0) == ENTRIES &&
                                 woken[0].data.fd == watch->duplicate;
    socket_watch_close(watch);
    *watch = socket_watch_open(watch->socket);
    return !is_marker_first;
}

void socket_watch_close(SocketWatch *watch)
{
    if (watch->epoll >= 0)
        close(watch->epoll);
    if (watch->duplicate >= 0)
        close(watch->duplicate);
    watch->epoll = watch->duplicate = -1;
}
