#include "inspect/lib/own_files.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#if defined(__x86_64__) && !defined(__ILP32__)
#define MULTIARCH_FOLDER "../lib/x86_64-linux-gnu"
#elif defined(__aarch64__)
#define MULTIARCH_FOLDER "../lib/aarch64-linux-gnu"
#elif defined(__i386__)
#define MULTIARCH_FOLDER "../lib/i386-linux-gnu"
#elif defined(__arm__) && defined(__ARM_PCS_VFP)
#define MULTIARCH_FOLDER "../lib/arm-linux-gnueabihf"
#elif defined(__powerpc64__) && defined(__LITTLE_ENDIAN__)
#define MULTIARCH_FOLDER "../lib/powerpc64le-linux-gnu"
#elif defined(__s390x__)
#define MULTIARCH_FOLDER "../lib/s390x-linux-gnu"
#elif defined(__riscv) && defined(__LP64__)
#define MULTIARCH_FOLDER "../lib/riscv64-linux-gnu"
#endif

static const char *const library_folders[] = {
    ".",
#ifdef REPEAT_LIBDIR_FROM_BINDIR
    REPEAT_LIBDIR_FROM_BINDIR,
#endif
    "../lib",
#ifdef MULTIARCH_FOLDER
    MULTIARCH_FOLDER,
#endif
    "../lib64",
    NULL,
};

const char *own_executable(Arena *arena, Text *error)
{
    char path[PATH_MAX];
    if (realpath("/proc/self/exe", path) != NULL)
        return arena_string(arena, path);
    text_printf(error, "cannot find this program through /proc/self/exe: %s", strerror(errno));
    return NULL;
}

static const char *find(Arena *arena, const char *name, const char *const *folders, Text *error)
{
    const char *executable = own_executable(arena, error);
    if (executable == NULL)
        return NULL;
    const int home_length = (int)(path_base_name(executable) - executable);
    for (const char *const *folder = folders; *folder != NULL; folder++) {
        char candidate[PATH_MAX];
        char found[PATH_MAX];
        const int length =
            snprintf(candidate, sizeof candidate, "%.*s%s/%s", home_length, executable, *folder, name);
        if (length < PATH_MAX && realpath(candidate, found) != NULL)
            return arena_string(arena, found);
    }
    text_printf(error, "cannot find %s; from %.*s, looked in", name, home_length, executable);
    for (const char *const *folder = folders; *folder != NULL; folder++)
        text_printf(error, " %s/", *folder);
    return NULL;
}

const char *own_library(Arena *arena, Text *error)
{
    return find(arena, OWN_LIBRARY_NAME, library_folders, error);
}

const char *own_inspector(Arena *arena, Text *error)
{
    return find(arena, "repeat-inspect", (const char *const[]){".", NULL}, error);
}
