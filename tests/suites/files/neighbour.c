/*
 * A second process beside random_changes.c. It reads, writes, renames and links in the same tree, at random
 * moments, and prints each text that it has written. It overwrites none of them itself.
 *
 * Usage: neighbour SEED TREE FIFO. It starts when FIFO is opened, or for some seeds when an undo has begun.
 * The end of its input ends the wait for that.
 */
#include <fcntl.h>
#include <poll.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MOST_CHANGES = 12, TEXT_SIZE = 32 };

typedef struct Path {
    char text[32];
} Path;

static uint64_t state;
static int tree;
static int texts;

static unsigned below(unsigned limit)
{
    state = state * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)(state >> 33) % limit;
}

/* Two more names at the top, for the files that the program holds. */
static Path random_path(void)
{
    Path path = {""};
    const unsigned depth = 1 + below(5) / 2;
    for (unsigned left = depth; left > 0; left--)
        sprintf(path.text + strlen(path.text), "%c%s", 'a' + below(depth == 1 ? 6 : 4), left > 1 ? "/" : "");
    return path;
}

/* Mostly one that is there. */
static int open_some(int flags)
{
    for (int tries = 0; tries < 8; tries++) {
        struct stat status;
        const int file = openat(tree, random_path().text, flags | O_NONBLOCK, 0644);
        if (fstat(file, &status) == 0 && S_ISREG(status.st_mode))
            return file;
        close(file);
    }
    return -1;
}

/* At the end of a file that appends, or else in place. The size and the times may then tell nothing. */
static void write_text(int file, bool is_in_place)
{
    char text[TEXT_SIZE + 1];
    char present[2 * TEXT_SIZE];
    snprintf(text, sizeof text, "%16s<neighbour %03d>\n", "", ++texts);
    const off_t offset = (off_t)TEXT_SIZE * (1 + below(4));
    if (is_in_place && (pread(file, present, sizeof present, offset - TEXT_SIZE) != sizeof present ||
                        memchr(present, '<', sizeof present) != NULL))
        file = close(file) - 1;
    if (below(4) == 0)
        usleep(below(500));
    if ((is_in_place ? pwrite(file, text, TEXT_SIZE, offset) : write(file, text, TEXT_SIZE)) == TEXT_SIZE)
        printf("%s", text + 16);
    close(file);
}

static void save_by_renaming(void)
{
    char draft[32];
    snprintf(draft, sizeof draft, "draft-%d", texts);
    write_text(openat(tree, draft, O_WRONLY | O_CREAT | O_APPEND, 0644), false);
    const Path path = random_path();
    if (renameat2(tree, draft, tree, path.text, RENAME_NOREPLACE) != 0)
        renameat2(tree, draft, tree, path.text, RENAME_EXCHANGE);
}

static void change(void)
{
    const Path first = random_path();
    const Path second = random_path();
    const unsigned choice = below(10);
    if (choice < 2) {
        write_text(open_some(O_WRONLY | O_APPEND), false);
    } else if (choice < 4) {
        write_text(open_some(O_WRONLY | O_APPEND | O_CREAT), false);
    } else if (choice < 6) {
        write_text(open_some(O_RDWR), true);
    } else if (choice == 6) {
        const int file = open_some(O_RDONLY);
        (void)!read(file, (char[TEXT_SIZE]){0}, TEXT_SIZE);
        close(file);
    } else if (choice == 7) {
        renameat2(tree, first.text, tree, second.text, RENAME_NOREPLACE);
    } else if (choice == 8) {
        (void)!linkat(tree, first.text, tree, second.text, 0);
    } else {
        save_by_renaming();
    }
}

static void await_undo(int watch)
{
    char events[4096];
    struct pollfd either[] = {{.fd = watch, .events = POLLIN}, {.fd = STDIN_FILENO, .events = POLLIN}};
    while (poll(either, 2, -1) > 0 && either[0].revents != 0) {
        const ssize_t got = read(watch, events, sizeof events);
        if (got <= 0 || memmem(events, (size_t)got, ".librepeat-", strlen(".librepeat-")) != NULL)
            return;
    }
}

int main(int count, char **arguments)
{
    if (count != 4)
        return 2;
    state = strtoull(arguments[1], NULL, 10) * 7919;
    tree = open(arguments[2], O_PATH);
    const int watch = below(2) == 0 ? inotify_init() : -1;
    inotify_add_watch(watch, arguments[2], IN_CREATE | IN_MOVED_TO);
    close(open(arguments[3], O_RDONLY));
    if (watch >= 0)
        await_undo(watch);
    const unsigned longest_pause = 1U << below(12);
    for (unsigned changes = 1 + below(MOST_CHANGES); changes > 0; changes--) {
        usleep(below(longest_pause));
        change();
    }
    return 0;
}
