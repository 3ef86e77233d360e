/* Notices that data has reached a socket, even if another process has taken it since. */
#ifndef REPEAT_ROLLBACK_SOCKET_WATCH_H
#define REPEAT_ROLLBACK_SOCKET_WATCH_H

#include <stdbool.h>

typedef struct SocketWatch {
    int socket;
    int duplicate;
    int epoll; /* -1 when nothing is watched */
} SocketWatch;

SocketWatch socket_watch_open(int socket);
/* Whether data has arrived since the last call. True in doubt. */
bool socket_watch_saw_data(SocketWatch *watch);
void socket_watch_close(SocketWatch *watch);

#endif
