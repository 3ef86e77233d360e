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

bool path_fits_preload(const char *path)
{
    return strpbrk(path, " :$") == NULL;
}

const char *private_folder_create(Arena *arena, const char *stem)
{
    const char *const parents[] = {getenv("TMPDIR"), "/tmp"};
    for (size_t i = 0; i < sizeof parents / sizeof *parents; i++) {
        char parent[PATH_MAX];
        char path[PATH_MAX];
        if (parents[i] != NULL && realpath(parents[i], parent) != NULL && path_fits_preload(parent) &&
            snprintf(path, sizeof path, "%s/%s-XXXXXX", parent, stem) < PATH_MAX && mkdtemp(path) != NULL)
            return arena_string(arena, path);
    }
    return NULL;
}

const char *preload_list_with(Arena *arena, const char *existing, const char *library,
                              const char *private_folder, Text *error)
{
    Text list = {0};
    /* The others keep their places, as a sanitizer's runtime insists on being first. */
    preload_list_add_others(&list, existing);
    const size_t others = list.length;
    bool is_reachable = true;
    if (path_fits_preload(library)) {
        text_add(&list, library);
    } else {
        text_printf(&list, "%s/" OWN_LIBRARY_NAME, private_folder);
        is_reachable = symlink(library, list.bytes + others) == 0;
        if (!is_reachable)
            text_printf(error, "cannot create the link %s: %s", list.bytes + others, strerror(errno));
    }
    const char *value = is_reachable ? arena_string(arena, list.bytes) : NULL;
    text_release(&list);
    return value;
}
