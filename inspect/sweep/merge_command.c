/* `repeat-inspect report`, when it is given what `sweep --json` printed in place of event files. */
#include "inspect/commands.h"

#include "inspect/lib/display.h"
#include "inspect/lib/json.h"
#include "inspect/lib/options.h"
#include "inspect/lib/output_file.h"
#include "inspect/lib/paths.h"
#include "inspect/sweep/formats.h"
#include "inspect/sweep/outputs.h"
#include "inspect/sweep/progress.h"
#include "inspect/sweep/result.h"
#include "preload/base/files.h"
#include "preload/base/status.h"
#include "preload/contract/settings/settings.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { OUTPUT_COUNT = OUTPUT_JSON + 1, OPTION_OF_EVENTS = FIRST_OPTION + OUTPUT_COUNT };

static const struct option options[] = {
    {"html", required_argument, NULL, FIRST_OPTION + OUTPUT_PAGE},
    {"rules", required_argument, NULL, FIRST_OPTION + OUTPUT_RULES},
    {"json", required_argument, NULL, FIRST_OPTION + OUTPUT_JSON},
    {"junit", required_argument, NULL, OPTION_OF_EVENTS},
    {"markdown", required_argument, NULL, OPTION_OF_EVENTS},
    {0},
};

typedef struct Merge {
    Arena arena;
    const char *outputs[OUTPUT_COUNT];
    json_t *shares;
    Words paths;   /* of the shares */
    Words ignored; /* files that a shard may have left empty or cut short */
    Text error;
} Merge;

static bool has_extension(const char *path, const char *extension)
{
    const char *dot = strrchr(path, '.');
    return dot != NULL && strcmp(dot, extension) == 0;
}

static void complain(Merge *merge, const char *subject, const char *complaint)
{
    if (merge->error.length == 0)
        text_printf(&merge->error, "%s %s", subject, complaint);
}

static bool is_listed(Words paths, const char *wanted)
{
    VECTOR_EACH (path, &paths) {
        if (strcmp(*path, wanted) == 0)
            return true;
    }
    return false;
}

/* A folder may also hold an earlier merge, and other JSON. */
static void read_file(Merge *merge, const char *path, bool was_named)
{
    json_t *share = json_load_file(path, 0, NULL);
    const uint64_t shard = json_get_count(share, "shard", 0);
    const uint64_t count = json_get_count(share, "shardCount", 0);
    const bool is_share = json_is_array(json_object_get(share, "coverage")) && shard >= 1 && shard <= count &&
                          count <= MOST_ATTEMPTS;
    const char *real = path_real(&merge->arena, path);
    if (is_share && json_array_size(merge->shares) > 0 &&
        count != json_get_count(json_array_get(merge->shares, 0), "shardCount", 0))
        complain(merge, path, "is of another sweep, with another number of shards");
    if (is_share && !is_listed(merge->paths, real)) {
        json_array_append(merge->shares, share);
        words_add(&merge->arena, &merge->paths, real);
    } else if (!is_share && (was_named || share == NULL)) {
        words_add(&merge->arena, &merge->ignored, path);
    }
    json_decref(share);
}

typedef struct Search {
    Merge *merge;
    const char *folder;
    Words found;
} Search;

static void note_file(void *context, int folder, const char *name)
{
    Search *search = context;
    Arena *arena = &search->merge->arena;
    struct stat status;
    if (has_extension(name, ".json") && fstatat(folder, name, &status, 0) == 0 && S_ISREG(status.st_mode))
        words_add(arena, &search->found, path_join(arena, search->folder, name));
}

static int compare_paths(const void *first, const void *second)
{
    return strverscmp(*(char *const *)first, *(char *const *)second);
}

static void read_path(Merge *merge, const char *path)
{
    Search search = {merge, path, {0}};
    struct stat status;
    if (folder_each(AT_FDCWD, path, note_file, &search) && search.found.count > 0) {
        qsort(search.found.items, search.found.count, sizeof(char *), compare_paths);
        VECTOR_EACH (file, &search.found)
            read_file(merge, *file, false);
    } else if (stat(path, &status) == 0 && S_ISREG(status.st_mode) && !has_extension(path, ".jsonl")) {
        read_file(merge, path, true);
    } else if (has_extension(path, ".json")) {
        words_add(&merge->arena, &merge->ignored, path);
    } else {
        complain(merge, path, "holds no result of a sweep, and those cannot be merged with event files");
    }
}

static void parse(Merge *merge, int argc, char **argv)
{
    OptionParser parser = options_start(&merge->arena, options, argc, argv, false);
    Text mistake = {0};
    for (int option; (option = options_next(&parser, &mistake)) != OPTIONS_END && option != OPTION_MISTAKE;) {
        if (option == OPTION_OPERAND)
            read_path(merge, parser.value);
        else if (option == OPTION_OF_EVENTS)
            complain(merge, parser.name,
                     "needs event files; the results of a sweep give --html, --json and --rules");
        else
            merge->outputs[option - FIRST_OPTION] = parser.value;
    }
    for (char **path = parser.rest; mistake.length == 0 && *path != NULL; path++)
        read_path(merge, *path);
    /* The usual command then explains it. */
    if (mistake.length > 0)
        json_array_clear(merge->shares);
    text_release(&mistake);
    for (size_t i = 0; i < OUTPUT_COUNT; i++) {
        if (merge->outputs[i] != NULL && is_listed(merge->paths, path_real(&merge->arena, merge->outputs[i])))
            complain(merge, merge->outputs[i], "is one of the shares, and would be overwritten");
    }
}

static bool write_outputs(const Merge *merge)
{
    VECTOR_EACH (path, &merge->ignored)
        progress_say("warning: %s holds no result of a sweep", *path);
    json_t *result = result_merge(merge->shares);
    bool is_written = true;
    FILE *list = stdout;
    for (size_t i = 0; i < OUTPUT_COUNT; i++) {
        is_written &= output_write((Output)i, merge->outputs[i], result);
        if (merge->outputs[i] != NULL && output_descriptor(merge->outputs[i]) == STDOUT_FILENO)
            list = stderr;
    }
    sweep_write_text(result, list);
    json_decref(result);
    return is_written;
}

int command_merge_or_report(int argc, char **argv)
{
    Merge merge = {.shares = json_array()};
    parse(&merge, argc, argv);
    int status = STATUS_BAD_INPUT;
    if (json_array_size(merge.shares) == 0)
        status = command_report(argc, argv);
    else if (merge.error.length > 0)
        display_error(text_string(&merge.error), ONE_LINE);
    else if (write_outputs(&merge))
        status = 0;
    json_decref(merge.shares);
    text_release(&merge.error);
    arena_release(&merge.arena);
    return status;
}
