/*
 * Usage: watched fork|mmap|write|open|mkdir|exit|any SOCKET COMMAND...
 *
 * Runs the command under a seccomp filter that holds up each system call of that kind, in it and in all that
 * it starts. Whoever listens on descriptor SOCKET is sent the means to let each call go on or fail.
 */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdalign.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { BROKEN = 98 };

typedef struct Call {
    const char *kind;
    unsigned number;
} Call;

/*
 * For `any` these are the calls that are let through: the launcher's own, those of a walk over /proc, and
 * those with which a run ends itself should the listener be killed.
 */
static const Call calls[] = {
    {"fork", SYS_clone},    {"mmap", SYS_mmap},        {"exit", SYS_exit_group},   {"write", SYS_write},
    {"open", SYS_openat},   {"open", SYS_pipe2},       {"open", SYS_memfd_create}, {"open", SYS_fcntl},
    {"any", SYS_sendmsg},   {"any", SYS_rt_sigreturn}, {"any", SYS_openat},        {"any", SYS_read},
    {"any", SYS_close},     {"any", SYS_getpid},       {"any", SYS_kill},          {"any", SYS_exit_group},
    {"mkdir", SYS_mkdirat},
#ifdef SYS_mkdir
    {"mkdir", SYS_mkdir},
#endif
};

enum { CALL_COUNT = sizeof calls / sizeof calls[0] };

static int install_filter(const char *kind)
{
    const bool is_any = strcmp(kind, "any") == 0;
    const struct sock_filter hold = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF);
    const struct sock_filter allow = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    struct sock_filter code[2 * CALL_COUNT + 2] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
    unsigned short length = 1;
    for (size_t i = 0; i < CALL_COUNT; i++) {
        if (strcmp(calls[i].kind, kind) != 0)
            continue;
        code[length++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, calls[i].number, 0, 1);
        code[length++] = is_any ? allow : hold;
    }
    code[length++] = is_any ? hold : allow;
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    return (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER,
                        &(struct sock_fprog){length, code});
}

static bool send_descriptor(int socket, int descriptor)
{
    alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof descriptor)] = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){(char[]){'.'}, 1},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    struct cmsghdr *header = (struct cmsghdr *)control;
    *header = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof descriptor), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(header), &descriptor, sizeof descriptor);
    return sendmsg(socket, &message, 0) == 1;
}

int main(int count, char **arguments)
{
    if (count < 4)
        return BROKEN;
    const int socket = (int)strtol(arguments[2], NULL, 10);
    const int listener = install_filter(arguments[1]);
    if (listener >= 0 && send_descriptor(socket, listener) && close(socket) == 0)
        execvp(arguments[3], arguments + 3);
    perror("watched");
    return BROKEN;
}
