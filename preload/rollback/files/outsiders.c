#include "preload/rollback/files/outsiders.h"

#include "preload/rollback/files/permits.h"
#include "preload/rollback/files/resolve.h"

#include <fcntl.h>
#include <stdalign.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

enum { MOST_EXPECTED = 256, MOST_UNSEPARATED = 64, BUFFER_SIZE = 32 * 1024 };
enum { NAME_EVENTS = IN_CREATE | IN_DELETE | IN_MOVE, WRITE_EVENTS = IN_MODIFY | IN_CLOSE_WRITE };

static int notifier = -1;
static unsigned mutes;
static Expected expectations[MOST_EXPECTED];
static size_t expected_count;

/*
 * inotify merges an event into the one before if they are alike, so two closes of a file can count as one. A
 * second watch, on the file itself, puts its own events between them. Most files are closed again before they
 * would get one.
 */
static Name *unseparated[MOST_UNSEPARATED];
static size_t unseparated_count;

int outsiders_start(void)
{
    notifier = descriptor_move_aside(inotify_init1(IN_NONBLOCK | IN_CLOEXEC));
    return notifier;
}

bool outsiders_watch_folder(Inode *folder)
{
    const int watch = inotify_add_watch(notifier, descriptor_path(folder->descriptor).text,
                                        NAME_EVENTS | WRITE_EVENTS | IN_ATTRIB | IN_EXCL_UNLINK);
    if (watch >= 0)
        inode_set_watch(folder, watch);
    return watch >= 0;
}

void outsiders_watch_links(Inode *inode, int file, unsigned writers)
{
    const int watch =
        inode->watch < 0 ? inotify_add_watch(notifier, descriptor_path(file).text, IN_CLOSE_WRITE) : -1;
    if (watch < 0)
        return;
    inode_set_watch(inode, watch);
    inode->open_links = writers;
}

void outsiders_stop_watch(int watch)
{
    inotify_rm_watch(notifier, watch);
}

static void set_writers(Name *name, unsigned writers)
{
    name->writers = writers;
    if (writers > 0 && name->separator < 0 && unseparated_count < MOST_UNSEPARATED)
        unseparated[unseparated_count++] = name;
    if (writers == 0 && unseparated_count > 0 && unseparated[unseparated_count - 1] == name)
        unseparated_count--;
    if (writers == 0 && name->separator >= 0) {
        if (inode_of_watch(name->separator) == NULL)
            outsiders_stop_watch(name->separator);
        name->separator = -1;
    }
}

static void add_separators(void)
{
    while (unseparated_count > 0) {
        Name *name = unseparated[--unseparated_count];
        if (name->writers == 0 || name->separator >= 0)
            continue;
        char path[sizeof(DescriptorPath) + NAME_MAX + 1];
        snprintf(path, sizeof path, "%s/%s", descriptor_path(name->folder->descriptor).text, name->text);
        name->separator = inotify_add_watch(notifier, path, IN_CLOSE_WRITE | IN_DONT_FOLLOW | IN_MASK_CREATE);
    }
}

static void remove_expectation(Expected *expected)
{
    memmove(expected, expected + 1, (size_t)(expectations + --expected_count - expected) * sizeof *expected);
}

void outsiders_expect(const Expected *expected)
{
    if (expected_count == MOST_EXPECTED)
        remove_expectation(expectations);
    expectations[expected_count++] = *expected;
}

/* When two threads do the same to one name, the event of this one may have been booked to the other. */
static void pass_on_unused(Expected *ended)
{
    for (Expected *other = expectations; ended->events != 0 && other < expectations + expected_count;
         other++) {
        const uint32_t events =
            other != ended && other->name == ended->name ? other->taken & ended->events : 0;
        other->events |= events;
        other->taken &= ~events;
        ended->events &= ~events;
    }
}

void outsiders_end_call(pid_t thread)
{
    for (size_t i = expected_count; i > 0; i--) {
        if (thread != 0 && expectations[i - 1].thread != thread)
            continue;
        pass_on_unused(&expectations[i - 1]);
        remove_expectation(&expectations[i - 1]);
    }
}

typedef enum Author { AUTHOR_ATTEMPT, AUTHOR_ELDER, AUTHOR_OUTSIDER } Author;

static bool is_other(Author author, Level level)
{
    return author == AUTHOR_OUTSIDER || (author == AUTHOR_ELDER && level == AT_UNIT);
}

static void note_change(const Inode *folder, const Name *name, uint32_t event, Author author)
{
    for (Level level = 0; level < LEVEL_COUNT; level++) {
        Binding *binding = name != NULL ? name->at[level] : NULL;
        const bool is_others = is_other(author, level);
        if (binding != NULL)
            *(is_others ? &binding->is_changed_by_others : &binding->is_changed) = true;
        if (is_others && (event & NAME_EVENTS) != 0 && folder->at[level] != NULL)
            folder->at[level]->has_others_changes = true;
    }
}

void outsiders_expect_writer(Name *name, bool is_elder)
{
    set_writers(name, name->writers + 1);
    if (is_elder)
        note_change(name->folder, name, IN_MODIFY, AUTHOR_ELDER);
}

/* The name leads to another file now, or to none. */
static void start_afresh(Name *name, unsigned writers)
{
    set_writers(name, 0);
    set_writers(name, writers);
    for (Level level = 0; level < LEVEL_COUNT; level++) {
        if (name->at[level] != NULL)
            name->at[level]->held_writers = 0;
    }
}

static void follow_rename(Name *source, Name *name, bool exchanges)
{
    const unsigned moved = source->writers;
    start_afresh(source, exchanges ? name->writers : 0);
    start_afresh(name, moved);
    for (Level level = 0; level < LEVEL_COUNT; level++) {
        Binding *from = source->at[level];
        Binding *to = name->at[level];
        if (from == NULL || to == NULL)
            continue;
        to->is_changed_by_others |= from->is_changed_by_others;
        from->is_changed_by_others |= exchanges && to->is_changed_by_others;
    }
}

static void fulfil(Expected *expected, uint32_t event)
{
    Name *name = expected->name;
    if (event == IN_CREATE && expected->opens && name->writers == 0)
        set_writers(name, 1);
    if (event == IN_DELETE)
        start_afresh(name, 0);
    if (event == IN_MOVED_TO && expected->source != NULL)
        follow_rename(expected->source, name, expected->exchanges);
    if (expected->victim != NULL)
        inode_forget(expected->victim);
    expected->victim = NULL;
}

/* The latest call comes first: an earlier one that still waits has most likely failed. */
static Expected *find_expectation(const Name *name, uint32_t event)
{
    for (size_t i = expected_count; i > 0; i--) {
        if (expectations[i - 1].name == name && (expectations[i - 1].events & event) != 0)
            return &expectations[i - 1];
    }
    return NULL;
}

static bool only_passes_data(const Name *name)
{
    struct stat status;
    return fstatat(name->folder->descriptor, name->text, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
           (S_ISFIFO(status.st_mode) || S_ISCHR(status.st_mode) || S_ISBLK(status.st_mode));
}

static Author find_author(Name *name, uint32_t event)
{
    Expected *expected = name != NULL ? find_expectation(name, event) : NULL;
    if (expected == NULL && name != NULL && name->writers > 0 && (event & WRITE_EVENTS) != 0) {
        if (event == IN_CLOSE_WRITE)
            set_writers(name, name->writers - 1);
        return AUTHOR_ATTEMPT;
    }
    if (expected == NULL && name != NULL && (event & WRITE_EVENTS) != 0 && only_passes_data(name))
        return AUTHOR_ATTEMPT;
    /* A file that has lost its name is still reported under it. */
    if (expected == NULL && (expected = find_expectation(NULL, event)) == NULL)
        return AUTHOR_OUTSIDER;
    const Author author = expected->is_from_elder ? AUTHOR_ELDER : AUTHOR_ATTEMPT;
    fulfil(expected, event);
    expected->events &= ~event;
    expected->taken |= event;
    return author;
}

static void take_event(const struct inotify_event *event)
{
    if ((event->mask & IN_Q_OVERFLOW) != 0)
        journals_fail("files changed too fast to tell who changed them; raise fs.inotify.max_queued_events");
    Inode *inode = inode_of_watch(event->wd);
    const uint32_t kind = event->mask & IN_ALL_EVENTS;
    /* It has been deleted, by whomever, and its number is free. */
    if (inode != NULL && (event->mask & IN_IGNORED) != 0 && inode->watch == event->wd)
        inode_forget(inode);
    if (inode == NULL)
        return;
    if (event->len == 0) {
        inode->open_links -= kind == IN_CLOSE_WRITE && mutes == 0;
        return;
    }
    Name *announced = kind == IN_CREATE || kind == IN_DELETE ? permits_claim(inode, event->name, kind) : NULL;
    if (announced != NULL) {
        start_afresh(announced, kind == IN_CREATE);
        note_change(inode, announced, kind, AUTHOR_ATTEMPT);
        return;
    }
    if (mutes > 0)
        return;
    Name *name = name_find(inode, event->name);
    for (uint32_t rest = kind; rest != 0; rest &= rest - 1) {
        const uint32_t one = rest & -rest;
        note_change(inode, name, one, find_author(name, one));
    }
}

bool outsiders_catch_up(void)
{
    static alignas(struct inotify_event) char events[BUFFER_SIZE];
    const size_t longest_event = sizeof(struct inotify_event) + NAME_MAX + 1;
    bool has_events = false;
    ssize_t length = 0;
    do {
        length = read(notifier, events, sizeof events);
        for (ssize_t at = 0; at < length; has_events = true) {
            const struct inotify_event *event = (const void *)(events + at);
            take_event(event);
            at += (ssize_t)(sizeof *event + event->len);
        }
    } while (length > (ssize_t)(sizeof events - longest_event));
    add_separators();
    return has_events;
}

void outsiders_mute(bool is_muted)
{
    outsiders_catch_up();
    mutes = is_muted ? mutes + 1 : mutes - 1;
}
