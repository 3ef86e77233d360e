/* A system call that runs none of libc's code, and so leaves errno alone. */
#ifndef REPEAT_LINUX_RAW_CALL_H
#define REPEAT_LINUX_RAW_CALL_H

#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Other machines go through libc after all. */
#if defined(__x86_64__) || defined(__aarch64__)
#define CALLS_CAN_BE_RAW 1
#else
#define CALLS_CAN_BE_RAW 0
#endif

/* A negative error number on failure. */
static inline long raw_call(long number, long first, long second, long third, long fourth)
{
#if defined(__x86_64__)
    register long r10 __asm__("r10") = fourth;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(first), "S"(second), "d"(third), "r"(r10)
                     : "rcx", "r11", "memory");
    return number;
#elif defined(__aarch64__)
    register long x0 __asm__("x0") = first;
    register long x1 __asm__("x1") = second;
    register long x2 __asm__("x2") = third;
    register long x3 __asm__("x3") = fourth;
    register long x8 __asm__("x8") = number;
    __asm__ volatile("svc 0" : "+r"(x0) : "r"(x1), "r"(x2), "r"(x3), "r"(x8) : "memory");
    return x0;
#else
    const long result = syscall(number, first, second, third, fourth);
    return result == -1 ? -errno : result;
#endif
}

#endif
