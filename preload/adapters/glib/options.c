#include "preload/adapters/glib/options.h"

#include "preload/base/arena.h"
#include "preload/base/plain.h"

#include <stdlib.h>
#include <string.h>

typedef struct Words {
    const char **next;
    const char **end;
} Words;

GlibOptions glib_options;

static Arena arena;
static Words given;

void glib_options_keep_arguments(int count, char *const *arguments)
{
    given.next = given.end = arena_alloc(&arena, (size_t)count + 1, sizeof *given.next);
    for (int i = 0; i < count; i++)
        *given.end++ = arguments[i];
}

static Words words_taken(int count_left, char *const *arguments_left)
{
    Words taken = {given.next, given.next};
    int kept = 0;
    for (const char **word = given.next; word < given.end; word++) {
        if (kept < count_left && *word == arguments_left[kept])
            kept++;
        else if (*word != NULL)
            *taken.end++ = *word;
    }
    return taken;
}

static bool is_option(const char *word, const char *name)
{
    const char *rest = plain_after(word, name);
    return rest != NULL && (*rest == '\0' || *rest == '=');
}

static const char *next_word(Words *words)
{
    return words->next < words->end ? *words->next++ : NULL;
}

static const char *value_of(const char *word, Words *words)
{
    const char *sign = strchr(word, '=');
    return sign != NULL ? sign + 1 : next_word(words);
}

static void add_path(PathList *list, const char *word, Words *words)
{
    /* GLib overlooks a value that is joined to --run-prefix or --skip-prefix, and takes the next word. */
    const char *path = word[1] == '-' ? next_word(words) : value_of(word, words);
    list->has_prefixes = word[1] != 'p' && word[1] != 's';
    if (path == NULL)
        return;
    vector_add_in(&arena, &list->paths, path);
}

static void read_option(const char *word, Words *words)
{
    if (is_option(word, "-p") || is_option(word, "-r") || is_option(word, "--run-prefix"))
        add_path(&glib_options.chosen, word, words);
    if (is_option(word, "-s") || is_option(word, "-x") || is_option(word, "--skip-prefix"))
        add_path(&glib_options.skipped, word, words);
    glib_options.is_under_gtester |= is_option(word, "--GTestLogFD") || is_option(word, "--GTestSkipCount");
    glib_options.is_subprocess |= is_option(word, "--GTestSubprocess");
    glib_options.only_lists |= is_option(word, "-l");
    glib_options.keeps_going |= is_option(word, "-k") || is_option(word, "--keep-going");
}

void glib_options_read(int count_left, char *const *arguments_left)
{
    Words words = words_taken(count_left, arguments_left);
    for (const char *word = NULL; (word = next_word(&words)) != NULL;)
        read_option(word, &words);
    glib_options.isolated_folder = glib_options.isolates_folders ? getenv("G_TEST_TMPDIR") : NULL;
    glib_options.is_known = true;
}

void glib_options_add(const char *option)
{
    glib_options.isolates_folders |= strcmp(option, "isolate_dirs") == 0;
    glib_options.has_nonfatal_assertions |= strcmp(option, "nonfatal-assertions") == 0;
}
