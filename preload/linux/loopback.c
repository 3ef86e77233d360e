#include "preload/linux/loopback.h"

#include <errno.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <stdalign.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

/* getifaddrs() would use the program's heap. */

enum { LOOPBACK_INDEX = 1, REPLY_SIZE = 8192 };

typedef struct AddressRequest {
    struct nlmsghdr header;
    struct ifaddrmsg address;
    struct rtattr local;
    uint8_t bytes[16];
} AddressRequest;

static size_t address_size(uint8_t family)
{
    return family == AF_INET ? 4 : family == AF_INET6 ? 16 : 0;
}

/* IFA_LOCAL follows IFA_ADDRESS where the two differ, as they do on a point-to-point link. */
static void take_address(HostAddresses *addresses, const struct nlmsghdr *message)
{
    const struct ifaddrmsg *address = NLMSG_DATA(message);
    const size_t size = address_size(address->ifa_family);
    if (size == 0 || address->ifa_scope == RT_SCOPE_HOST || addresses->count == MOST_HOST_ADDRESSES)
        return;
    struct HostAddress *kept = &addresses->all[addresses->count++];
    kept->family = address->ifa_family;
    size_t left = IFA_PAYLOAD(message);
    for (const struct rtattr *part = IFA_RTA(address); RTA_OK(part, left); part = RTA_NEXT(part, left)) {
        if ((part->rta_type == IFA_ADDRESS || part->rta_type == IFA_LOCAL) && RTA_PAYLOAD(part) == size)
            memcpy(kept->bytes, RTA_DATA(part), size);
    }
}

void host_addresses_read(HostAddresses *addresses)
{
    *addresses = (HostAddresses){0};
    const int kernel = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
    if (kernel < 0)
        return;
    const AddressRequest request = {.header = {.nlmsg_len = NLMSG_LENGTH(sizeof request.address),
                                               .nlmsg_type = RTM_GETADDR,
                                               .nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP}};
    alignas(struct nlmsghdr) char reply[REPLY_SIZE];
    bool goes_on = write(kernel, &request, request.header.nlmsg_len) > 0;
    for (ssize_t size; goes_on && (size = read(kernel, reply, sizeof reply)) > 0;) {
        size_t left = (size_t)size;
        for (struct nlmsghdr *message = (struct nlmsghdr *)reply; goes_on && NLMSG_OK(message, left);
             message = NLMSG_NEXT(message, left)) {
            goes_on = message->nlmsg_type == RTM_NEWADDR;
            if (goes_on)
                take_address(addresses, message);
        }
    }
    close(kernel);
}

/* An address that is refused is only missing. */
static void add_address(int kernel, const struct HostAddress *address)
{
    const size_t size = address_size(address->family);
    AddressRequest request = {.header = {.nlmsg_len = (uint32_t)(offsetof(AddressRequest, bytes) + size),
                                         .nlmsg_type = RTM_NEWADDR,
                                         .nlmsg_flags = NLM_F_REQUEST | NLM_F_CREATE},
                              .address = {.ifa_family = address->family,
                                          .ifa_prefixlen = (uint8_t)(8 * size),
                                          .ifa_flags = IFA_F_NODAD,
                                          .ifa_index = LOOPBACK_INDEX},
                              .local = {.rta_len = (unsigned short)RTA_LENGTH(size), .rta_type = IFA_LOCAL}};
    memcpy(request.bytes, address->bytes, size);
    (void)!write(kernel, &request, request.header.nlmsg_len);
}

bool loopback_start(const HostAddresses *addresses)
{
    const int kernel = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
    if (kernel < 0)
        return false;
    struct ifreq request = {.ifr_name = "lo", .ifr_flags = IFF_UP | IFF_LOOPBACK | IFF_RUNNING};
    const bool is_up = ioctl(kernel, SIOCSIFFLAGS, &request) == 0;
    const int cause = errno;
    for (size_t i = 0; is_up && i < addresses->count; i++)
        add_address(kernel, &addresses->all[i]);
    close(kernel);
    errno = cause;
    return is_up;
}
