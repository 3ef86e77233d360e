/* What the program told g_test_init(). GLib keeps it private, and it decides which tests run. */
#ifndef REPEAT_ADAPTERS_GLIB_OPTIONS_H
#define REPEAT_ADAPTERS_GLIB_OPTIONS_H

#include "preload/base/vector.h"

#include <stdbool.h>
#include <stddef.h>

typedef struct PathList {
    Vector(const char *) paths;
    bool has_prefixes; /* given with -r or -x, which reach deeper than -p and -s */
} PathList;

typedef struct GlibOptions {
    bool is_known;
    PathList chosen;
    PathList skipped;
    bool only_lists;
    bool is_subprocess;
    bool is_under_gtester;
    bool keeps_going;
    bool has_nonfatal_assertions;
    bool isolates_folders;
    const char *isolated_folder; /* the very string that GLib keeps, or NULL */
} GlibOptions;

extern GlibOptions glib_options;

/* Call the first before g_test_init() and the second after: the words that it took away are its options. */
void glib_options_keep_arguments(int count, char *const *arguments);
void glib_options_read(int count_left, char *const *arguments_left);
/* One of the strings that follow the arguments in the call. */
void glib_options_add(const char *option);

#endif
