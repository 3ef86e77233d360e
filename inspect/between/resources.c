#include "inspect/between/resources.h"

#include "inspect/lib/noted_start.h"
#include "inspect/lib/paths.h"
#include "preload/linux/mounts.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* One name, as it is before folders are taken together. */
typedef struct Name {
    const char *text;
    Users users;
    bool is_made_or_removed;
    bool stops_someone; /* who fails after finding it taken */
    Resource *resource; /* if it is the name of one */
} Name;

typedef struct Survey {
    Bench *bench;
    Table(Name) by_text;
    Table(const char) by_traced_text;
    Vector(Name *) names;
} Survey;

static bool exists(const char *path)
{
    return faccessat(AT_FDCWD, path, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

const char *resource_name(Arena *arena, const char *traced)
{
    if (traced[0] != '/')
        return traced;
    const char *path = path_tidy(arena, traced);
    const char *rest = path_base_name(path);
    const char *folder = path_folder(arena, path);
    while (!exists(folder)) {
        rest = path_join(arena, path_base_name(folder), rest);
        folder = path_folder(arena, folder);
    }
    return path_tidy(arena, path_join(arena, path_real(arena, folder), rest));
}

bool resource_holds(const Resource *resource, const char *name)
{
    return strcmp(name, resource->name) == 0 || path_is_below(name, resource->name);
}

/* A file that is written anew keeps its time of birth. Where that is not known, nothing counts as younger. */
bool file_is_younger_than(const char *path, const Neighbour *neighbour)
{
    struct statx file;
    struct statx program;
    if (statx(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, STATX_BTIME, &file) != 0 ||
        (file.stx_mask & STATX_BTIME) == 0 || statx(AT_FDCWD, neighbour->path, 0, STATX_CTIME, &program) != 0)
        return false;
    return file.stx_btime.tv_sec != program.stx_ctime.tv_sec
               ? file.stx_btime.tv_sec > program.stx_ctime.tv_sec
               : file.stx_btime.tv_nsec > program.stx_ctime.tv_nsec;
}

const User *users_find(Users users, const Neighbour *neighbour)
{
    VECTOR_EACH (user, &users) {
        if (user->neighbour == neighbour)
            return user;
    }
    return NULL;
}

static void users_add(Arena *arena, Users *users, User added)
{
    User *user = (User *)users_find(*users, added.neighbour);
    if (user == NULL) {
        vector_add_in(arena, users, added);
        return;
    }
    user->changes |= added.changes;
    user->only_appends &= added.only_appends;
    user->removes_it |= added.removes_it;
}

static void take_use(Survey *survey, Neighbour *neighbour, const TraceEntry *entry, bool has_failed)
{
    Arena *arena = survey->bench->arena;
    const char *text = table_find(&survey->by_traced_text, key_of(entry->name));
    if (text == NULL) {
        text = resource_name(arena, arena_string(arena, entry->name));
        table_add(&survey->by_traced_text, key_of(entry->name), text);
    }
    if (path_is_below(text, survey->bench->workspace->folder))
        return;
    Name *name = table_get(&survey->by_text, key_of(text), arena);
    if (name->text == NULL) {
        name->text = text;
        vector_add_in(arena, &survey->names, name);
    }
    const bool changes = entry_changes_resource(entry);
    name->is_made_or_removed |= changes && (entry->kind == TRACE_CREATE || entry->kind == TRACE_REMOVE);
    name->stops_someone |= has_failed && entry_found_it_taken(entry);
    users_add(
        arena, &name->users,
        (User){neighbour, changes, entry->kind == TRACE_APPEND, changes && entry->kind == TRACE_REMOVE});
}

/* A folder such as mktemp makes is gone after the command, and only its name is left in a variable or
 * argument. */
static void note_missing_folder(Arena *arena, Neighbour *neighbour, const char *folder)
{
    const Words lists[] = {neighbour->invocation.command, neighbour->invocation.environment};
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        VECTOR_EACH (word, &lists[i]) {
            const char *value = strchr(*word, '=') != NULL ? strchr(*word, '=') + 1 : *word;
            const char *missing = value[0] != '/'                                              ? NULL
                                  : strcmp(value, folder) == 0 || path_is_below(folder, value) ? value
                                  : strcmp(path_folder(arena, value), folder) == 0             ? folder
                                                                                               : NULL;
            if (missing != NULL && !exists(missing))
                words_add_once(arena, &neighbour->made_folders, missing);
        }
    }
}

static bool take_side(void *context, const Trial *trial, const Side sides[2])
{
    Survey *survey = context;
    Neighbour *neighbour = trial->first;
    const Side *side = &sides[0];
    if (!side->has_run)
        return true;
    if (side->duration > neighbour->duration)
        neighbour->duration = side->duration;
    Arena *arena = survey->bench->arena;
    VECTOR_EACH (entry, &side->trace) {
        if (!entry_uses_resource(entry))
            continue;
        take_use(survey, neighbour, entry, side->failures.count > 0);
        if (entry->number == ENOENT && entry->kind != TRACE_READ && entry->kind != TRACE_REMOVE &&
            side->failures.count > 0)
            note_missing_folder(arena, neighbour, path_folder(arena, entry->name));
    }
    return true;
}

static void run_all(Survey *survey, Trials trials)
{
    bench_run_all(survey->bench, trials, take_side, survey);
}

static void run_alone(Survey *survey, Neighbours neighbours, bool are_wanted)
{
    Arena *arena = survey->bench->arena;
    Trials trials = {0};
    Trials with_folders = {0};
    VECTOR_EACH (each, &neighbours) {
        Neighbour *neighbour = *each;
        if (neighbour->is_wanted != are_wanted)
            continue;
        if (!exists(neighbour->invocation.folder))
            words_add(arena, &neighbour->made_folders, neighbour->invocation.folder);
        vector_add_in(arena, &trials, (Trial){.first = neighbour});
    }
    run_all(survey, trials);
    VECTOR_EACH (trial, &trials) {
        if (trial->first->made_folders.count > 0)
            vector_add_in(arena, &with_folders, *trial);
    }
    run_all(survey, with_folders);
}

static bool can_hide(const Survey *survey, const char *path, const Neighbour *neighbour)
{
    const char *const needed[] = {survey->bench->workspace->folder, neighbour->path,
                                  neighbour->invocation.folder};
    for (size_t i = 0; i < COUNT_OF(needed); i++) {
        if (strcmp(needed[i], path) == 0 || path_is_below(needed[i], path))
            return false;
    }
    return path[0] == '/' && exists(path);
}

static bool is_changed(Users users)
{
    VECTOR_EACH (user, &users) {
        if (user->changes)
            return true;
    }
    return false;
}

/* A program that makes a file only if it is missing looks like a reader once an earlier run has left it. */
static void run_without_leftovers(Survey *survey, size_t neighbour_count)
{
    Arena *arena = survey->bench->arena;
    Trial *by_position = arena_alloc(arena, neighbour_count, sizeof *by_position);
    VECTOR_EACH (each, &survey->names) {
        const Name *name = *each;
        if (name->users.count < 2 || is_changed(name->users))
            continue;
        VECTOR_EACH (user, &name->users) {
            Trial *trial = &by_position[user->neighbour->position];
            if (!can_hide(survey, name->text, user->neighbour) ||
                !(name->stops_someone || file_is_younger_than(name->text, user->neighbour)))
                continue;
            trial->first = user->neighbour;
            words_add(arena, &trial->hidden, name->text);
        }
    }
    Trials trials = {0};
    for (size_t i = 0; i < neighbour_count; i++) {
        if (by_position[i].first != NULL)
            vector_add_in(arena, &trials, by_position[i]);
    }
    run_all(survey, trials);
}

static Name *outermost_of(const Survey *survey, Name *name)
{
    Name *outermost = name;
    for (size_t length = strlen(name->text); name->text[0] == '/' && --length > 0;) {
        Name *folder =
            name->text[length] == '/'
                ? table_find(&survey->by_text, key_of(arena_copy(survey->bench->arena, name->text, length)))
                : NULL;
        if (folder != NULL && folder->is_made_or_removed)
            outermost = folder;
    }
    return outermost;
}

static int compare_positions(const void *first, const void *second)
{
    const size_t left = ((const User *)first)->neighbour->position;
    const size_t right = ((const User *)second)->neighbour->position;
    return (left > right) - (left < right);
}

static Resources take_together(const Survey *survey)
{
    Arena *arena = survey->bench->arena;
    Resources all = {0};
    VECTOR_EACH (each, &survey->names) {
        Name *name = *each;
        Name *outermost = outermost_of(survey, name);
        if (outermost->resource == NULL) {
            outermost->resource = arena_alloc(arena, 1, sizeof(Resource));
            outermost->resource->name = outermost->text;
            vector_add_in(arena, &all, outermost->resource);
        }
        VECTOR_EACH (user, &name->users) {
            User of_resource = *user;
            of_resource.removes_it &= name == outermost;
            users_add(arena, &outermost->resource->users, of_resource);
        }
    }
    Resources shared = {0};
    VECTOR_EACH (each, &all) {
        Resource *resource = *each;
        if (resource->users.count < 2 || !is_changed(resource->users))
            continue;
        qsort(resource->users.items, resource->users.count, sizeof(User), compare_positions);
        resource->is_on_disk = true;
        VECTOR_EACH (user, &resource->users)
            resource->is_on_disk &= can_hide(survey, resource->name, user->neighbour);
        vector_add_in(arena, &shared, resource);
    }
    return shared;
}

Resources resources_survey(Bench *bench, Neighbours neighbours)
{
    Survey survey = {.bench = bench};
    run_alone(&survey, neighbours, true);
    if (survey.names.count > 0)
        run_alone(&survey, neighbours, false);
    run_without_leftovers(&survey, neighbours.count);
    const Resources shared = take_together(&survey);
    table_release(&survey.by_text);
    table_release(&survey.by_traced_text);
    return shared;
}
