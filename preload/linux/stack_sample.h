/*
 * A copy of what it takes to unwind a process later and elsewhere: the text of its /proc/PID/maps, a NUL, and
 * for each thread a ThreadSample followed by the bytes of its stack. Writing one is safe in a signal handler.
 */
#ifndef REPEAT_LINUX_STACK_SAMPLE_H
#define REPEAT_LINUX_STACK_SAMPLE_H

#include "preload/base/clock.h"

#include <stdbool.h>
#include <stddef.h>

/* Registers go by their DWARF numbers. */
#if defined(__x86_64__)
enum { STACKS_CAN_BE_SAMPLED = 1, STACK_POINTER = 7, PROGRAM_COUNTER = 16 };
#elif defined(__aarch64__)
enum { STACKS_CAN_BE_SAMPLED = 1, LINK_REGISTER = 30, STACK_POINTER = 31, PROGRAM_COUNTER = 32 };
#else
enum { STACKS_CAN_BE_SAMPLED = 0, STACK_POINTER = 0, PROGRAM_COUNTER = 1 };
#endif

/* With its header, a StackSample fills a megabyte. */
enum { LARGEST_STACK_SAMPLE = 1024 * 1024 - 32, STACK_SAMPLE_COUNT = 4 };

typedef struct ThreadSample {
    uint64_t registers[PROGRAM_COUNTER + 1];
    uint64_t stack_start;
    uint64_t stack_size;
} ThreadSample;

/* Where a crashing process leaves its sample for the supervisor. It is whole while the two times are equal.
 */
typedef struct StackSample {
    _Atomic Nanoseconds claimed;
    _Atomic Nanoseconds finished;
    uint32_t channel;
    uint32_t is_fatal; /* the signal had no handler */
    uint64_t length;
    char bytes[LARGEST_STACK_SAMPLE];
} StackSample;

/* One line of /proc/PID/maps. */
typedef struct Mapping {
    uint64_t start;
    uint64_t end;
    uint64_t offset;
    bool is_writable;
    bool is_code;
    const char *path; /* ends at the end of the line */
    size_t path_length;
} Mapping;

/* Reads the file as a string, cut short if need be. Returns the bytes used with the NUL, or 0 on failure. */
size_t maps_read(const char *path, char *maps, size_t size);
/* Reads the line at `*cursor` and moves on. False at the end. */
bool maps_next(const char **cursor, Mapping *mapping);
/* Sets the range of the stack to copy, at most `room` bytes, from the thread's stack pointer. */
void thread_sample_find_stack(ThreadSample *thread, const char *maps, size_t room);

#endif
