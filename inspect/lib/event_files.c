#include "inspect/lib/event_files.h"

#include "inspect/lib/event_reader.h"
#include "preload/contract/run_labels.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct FileWalk {
    EventFiles *files;
    Text path;
    size_t found;
    Text *error;
} FileWalk;

static bool is_same_file(const void *entry, const void *wanted)
{
    const EventFile *file = entry;
    const struct stat *status = wanted;
    return file->device == status->st_dev && file->inode == status->st_ino;
}

static bool is_listed(const EventFiles *files, const struct stat *status)
{
    return table_find_match(&files->by_identity, key_mix(status->st_dev, status->st_ino), is_same_file,
                            status) != NULL;
}

static bool cannot_read(const FileWalk *walk)
{
    text_printf(walk->error, "cannot read %s: %s", text_string(&walk->path), strerror(errno));
    return false;
}

static bool add_file(FileWalk *walk, const struct stat *status)
{
    EventFiles *files = walk->files;
    walk->found++;
    if (is_listed(files, status))
        return true;
    if (files->list.count == MOST_EVENT_FILES) {
        text_printf(walk->error, "over the limit of %d event files", MOST_EVENT_FILES);
        return false;
    }
    EventFile *file = arena_alloc(&files->arena, 1, sizeof *file);
    *file =
        (EventFile){arena_string(&files->arena, text_string(&walk->path)), status->st_dev, status->st_ino};
    vector_add_in(&files->arena, &files->list, *file);
    table_add(&files->by_identity, key_mix(status->st_dev, status->st_ino), file);
    return true;
}

static bool add_folder(FileWalk *walk, int depth);

/* Links to files count; links to folders are not entered, so there can be no loop. */
static bool add_member(FileWalk *walk, int depth)
{
    const char *path = text_string(&walk->path);
    const char *extension = strrchr(path, '.');
    struct stat status;
    if (lstat(path, &status) == 0 && S_ISDIR(status.st_mode))
        return strcmp(path_base_name(path), LEFTOVERS_FOLDER) == 0 || add_folder(walk, depth + 1);
    if (extension == NULL || strcmp(extension, ".jsonl") != 0)
        return true;
    if (stat(path, &status) != 0)
        return cannot_read(walk);
    if (S_ISREG(status.st_mode))
        return add_file(walk, &status);
    text_printf(walk->error, "%s is not a regular file", path);
    return false;
}

static int is_member(const struct dirent *entry)
{
    return strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
}

static bool add_folder(FileWalk *walk, int depth)
{
    if (depth > DEEPEST_FOLDER) {
        text_printf(walk->error, "%s is over the limit of %d folders deep", text_string(&walk->path),
                    DEEPEST_FOLDER);
        return false;
    }
    struct dirent **members = NULL;
    const int count = scandir(text_string(&walk->path), &members, is_member, versionsort);
    if (count < 0)
        return cannot_read(walk);
    const size_t length = walk->path.length;
    const char *separator = walk->path.bytes[length - 1] == '/' ? "" : "/";
    bool fine = true;
    for (int i = 0; i < count; i++) {
        text_printf(&walk->path, "%s%s", separator, members[i]->d_name);
        fine = fine && add_member(walk, depth);
        text_truncate(&walk->path, length);
        free(members[i]);
    }
    free(members);
    return fine;
}

bool event_files_add(EventFiles *files, const char *path, Text *error)
{
    FileWalk walk = {.files = files, .error = error};
    text_add(&walk.path, path);
    struct stat status;
    bool fine = false;
    if ((strcmp(path, "-") == 0 ? fstat(STDIN_FILENO, &status) : stat(path, &status)) != 0)
        cannot_read(&walk);
    else
        fine = S_ISDIR(status.st_mode) ? add_folder(&walk, 0) : add_file(&walk, &status);
    if (fine && walk.found == 0) {
        text_printf(error, "no event files (*.jsonl) in %s; run the tests with REPEAT_REPORT_DIR set", path);
        fine = false;
    }
    text_release(&walk.path);
    return fine;
}

bool event_files_include(const EventFiles *files, const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISREG(status.st_mode) && is_listed(files, &status);
}

void event_files_release(EventFiles *files)
{
    table_release(&files->by_identity);
    arena_release(&files->arena);
    *files = (EventFiles){0};
}

static void visit_file(const char *path, EventVisitor visitor, Text *error)
{
    FILE *stream = fopen(path, "re");
    if (stream == NULL) {
        text_printf(error, "cannot read %s: %s", path, strerror(errno));
        return;
    }
    EventReader reader;
    event_reader_init(&reader, stream, path);
    while (event_reader_next(&reader, error) == READ_EVENT)
        visitor.take(visitor.context, &reader.event);
    event_reader_deinit(&reader);
    fclose(stream);
    if (visitor.end_file != NULL)
        visitor.end_file(visitor.context, path);
}

bool event_folder_visit(const char *folder, EventVisitor visitor, Text *error)
{
    EventFiles files = {0};
    Text unwanted = {0};
    event_files_add(&files, folder, &unwanted);
    VECTOR_EACH (file, &files.list)
        visit_file(file->path, visitor, error->length == 0 ? error : &unwanted);
    event_files_release(&files);
    text_release(&unwanted);
    return error->length == 0;
}
