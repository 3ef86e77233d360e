#include "inspect/lib/event_files.h"

#include "preload/contract/run_labels.h"

#include <dirent.h>
#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct Search {
    EventFiles *files;
    Text path;
    size_t found;
    Text *error;
} Search;

static int compare_identity(const void *left, const void *right)
{
    const EventFile *a = left;
    const EventFile *b = right;
    if (a->device != b->device)
        return a->device < b->device ? -1 : 1;
    return (a->inode > b->inode) - (a->inode < b->inode);
}

static bool is_listed(const EventFiles *files, const struct stat *status)
{
    const EventFile wanted = {.device = status->st_dev, .inode = status->st_ino};
    return tfind(&wanted, &files->seen, compare_identity) != NULL;
}

static bool cannot_read(const Search *search)
{
    text_printf(search->error, "cannot read %s: %s", text_string(&search->path), strerror(errno));
    return false;
}

static bool add_file(Search *search, const struct stat *status)
{
    EventFiles *files = search->files;
    search->found++;
    if (is_listed(files, status))
        return true;
    if (files->count == MOST_EVENT_FILES) {
        text_printf(search->error, "over the limit of %d event files", MOST_EVENT_FILES);
        return false;
    }
    EventFile *file = arena_alloc(&files->arena, 1, sizeof *file);
    *file =
        (EventFile){arena_string(&files->arena, text_string(&search->path)), status->st_dev, status->st_ino};
    files->items = arena_grow(&files->arena, files->items, files->count, sizeof *file);
    files->items[files->count++] = *file;
    return tsearch(file, &files->seen, compare_identity) != NULL || cannot_read(search);
}

static bool add_folder(Search *search, int depth);

/* Links to files count; links to folders are not entered, so there can be no loop. */
static bool add_member(Search *search, int depth)
{
    const char *path = text_string(&search->path);
    const char *extension = strrchr(path, '.');
    struct stat status;
    if (lstat(path, &status) == 0 && S_ISDIR(status.st_mode))
        return strcmp(path_base_name(path), LEFTOVERS_FOLDER) == 0 || add_folder(search, depth + 1);
    if (extension == NULL || strcmp(extension, ".jsonl") != 0)
        return true;
    if (stat(path, &status) != 0)
        return cannot_read(search);
    if (S_ISREG(status.st_mode))
        return add_file(search, &status);
    text_printf(search->error, "%s is not a regular file", path);
    return false;
}

static int is_member(const struct dirent *entry)
{
    return strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
}

static bool add_folder(Search *search, int depth)
{
    if (depth > DEEPEST_FOLDER) {
        text_printf(search->error, "%s is over the limit of %d folders deep", text_string(&search->path),
                    DEEPEST_FOLDER);
        return false;
    }
    struct dirent **members = NULL;
    const int count = scandir(text_string(&search->path), &members, is_member, versionsort);
    if (count < 0)
        return cannot_read(search);
    const size_t length = search->path.length;
    const char *separator = search->path.bytes[length - 1] == '/' ? "" : "/";
    bool fine = true;
    for (int i = 0; i < count; i++) {
        text_printf(&search->path, "%s%s", separator, members[i]->d_name);
        fine = fine && add_member(search, depth);
        text_truncate(&search->path, length);
        free(members[i]);
    }
    free(members);
    return fine;
}

bool event_files_add(EventFiles *files, const char *path, Text *error)
{
    Search search = {.files = files, .error = error};
    text_add(&search.path, path);
    struct stat status;
    bool fine = false;
    if ((strcmp(path, "-") == 0 ? fstat(STDIN_FILENO, &status) : stat(path, &status)) != 0)
        cannot_read(&search);
    else
        fine = S_ISDIR(status.st_mode) ? add_folder(&search, 0) : add_file(&search, &status);
    if (fine && search.found == 0) {
        text_printf(error, "no event files (*.jsonl) in %s; run the tests with REPEAT_REPORT_DIR set", path);
        fine = false;
    }
    text_release(&search.path);
    return fine;
}

bool event_files_include(const EventFiles *files, const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISREG(status.st_mode) && is_listed(files, &status);
}

static void leave_to_arena(void *file)
{
    (void)file;
}

void event_files_release(EventFiles *files)
{
    tdestroy(files->seen, leave_to_arena);
    arena_release(&files->arena);
    *files = (EventFiles){0};
}
