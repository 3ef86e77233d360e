/* Asks the server of quickstart_server.c for its status. */
#ifndef QUICKSTART_SERVICE_H
#define QUICKSTART_SERVICE_H

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static const struct sockaddr_un service_address = {AF_UNIX, "service.socket"};

static inline int service_request(void)
{
    int status = 0;
    const int connection = socket(AF_UNIX, SOCK_STREAM, 0);
    if (connect(connection, (const struct sockaddr *)&service_address, sizeof service_address) != 0 ||
        read(connection, &status, sizeof status) != sizeof status)
        status = 500;
    close(connection);
    return status;
}

#endif
