/* The network of a sandbox: one loopback interface, which also answers to the machine's own addresses. */
#ifndef REPEAT_LINUX_LOOPBACK_H
#define REPEAT_LINUX_LOOPBACK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { MOST_HOST_ADDRESSES = 16 };

typedef struct HostAddresses {
    size_t count;
    struct HostAddress {
        uint8_t family;
        uint8_t bytes[16];
    } all[MOST_HOST_ADDRESSES];
} HostAddresses;

/* Before the network is left. */
void host_addresses_read(HostAddresses *addresses);
/*
 * In the new network. Without the addresses, getaddrinfo() with AI_ADDRCONFIG would not even find localhost,
 * and nothing could listen on the machine's name. False, with errno set, on failure.
 */
bool loopback_start(const HostAddresses *addresses);

#endif
