#include "preload/ipc/descriptor_passing.h"

#include "preload/ipc/client.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

typedef union Control {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(2 * sizeof(int))];
} Control;

/* An abstract name, which leaves no file. */
static struct sockaddr_un address_for(uint64_t number)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "librepeat-%016" PRIx64, number);
    return address;
}

int descriptor_fetch(int supervisors_descriptor)
{
    const uint64_t number = random_seed();
    const struct sockaddr_un address = address_for(number);
    const int receiver = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (receiver < 0)
        return -1;
    int descriptor = -1;
    if (bind(receiver, (const struct sockaddr *)&address, sizeof address) == 0) {
        client_ask(
            (Message){.kind = MESSAGE_SEND_DESCRIPTOR, .wanted_descriptor = {supervisors_descriptor, number}},
            NULL);
        Control control = {0};
        struct msghdr message = {.msg_control = &control, .msg_controllen = sizeof control};
        if (recvmsg(receiver, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) >= 0 &&
            CMSG_FIRSTHDR(&message) != NULL && control.header.cmsg_type == SCM_RIGHTS &&
            control.header.cmsg_len == CMSG_LEN(sizeof descriptor))
            memcpy(&descriptor, CMSG_DATA(&control.header), sizeof descriptor);
    }
    close(receiver);
    return descriptor;
}

void descriptors_send(int socket, struct sockaddr_un *name, const int *descriptors, size_t count)
{
    const size_t size = count * sizeof *descriptors;
    Control control = {.bytes = {0}};
    control.header.cmsg_len = CMSG_LEN(size);
    control.header.cmsg_level = SOL_SOCKET;
    control.header.cmsg_type = SCM_RIGHTS;
    memcpy(CMSG_DATA(&control.header), descriptors, size);
    const struct msghdr message = {.msg_name = name,
                                   .msg_namelen = name != NULL ? sizeof *name : 0,
                                   .msg_control = &control,
                                   .msg_controllen = CMSG_SPACE(size)};
    sendmsg(socket, &message, MSG_DONTWAIT);
}

void descriptor_send(int descriptor, uint64_t address)
{
    struct sockaddr_un name = address_for(address);
    const int sender = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (sender < 0)
        return;
    descriptors_send(sender, &name, &descriptor, 1);
    close(sender);
}
