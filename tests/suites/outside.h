/*
 * State that no retry undoes, as that of a service would be. Test programs count their calls in it, and write
 * down what they see. It is kept in files, by system calls that do not go through libc and so are not
 * recorded.
 */
#ifndef OUTSIDE_H
#define OUTSIDE_H

#include <fcntl.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Negative on failure. */
static inline long outside_call(long number, long first, long second, long third, long fourth)
{
#if defined(__x86_64__)
    register long r10 __asm__("r10") = fourth;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(first), "S"(second), "d"(third), "r"(r10)
                     : "rcx", "r11", "memory");
    return number;
#elif defined(__aarch64__)
    register long x8 __asm__("x8") = number;
    register long x0 __asm__("x0") = first;
    register long x1 __asm__("x1") = second;
    register long x2 __asm__("x2") = third;
    register long x3 __asm__("x3") = fourth;
    __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3) : "memory");
    return x0;
#else
    return syscall(number, first, second, third, fourth);
#endif
}

/* Returns the file's new size, or -1. */
static inline long outside_append(const char *path, const char *text)
{
    const long file = outside_call(SYS_openat, AT_FDCWD, (long)path, O_WRONLY | O_CREAT | O_APPEND, 0600);
    if (file < 0)
        return -1;
    const long written = outside_call(SYS_write, file, (long)text, (long)strlen(text), 0);
    const long size = outside_call(SYS_lseek, file, 0, SEEK_CUR, 0);
    outside_call(SYS_close, file, 0, 0, 0);
    return written < 0 ? -1 : size;
}

#endif
