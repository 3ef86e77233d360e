/*
 * Makes a random tree from SEED, and keeps some of its files open and mapped. Each attempt appends a
 * description of the tree to the file in SEEN, changes the tree at random, and fails unless it is attempt
 * LAST. Without the library, the one attempt makes the changes of attempt LAST.
 *
 * With GO, a second process is at work too (neighbour.c). It starts when the first attempt has opened that
 * FIFO, and from then on the attempts only make changes that destroy nothing. The files to hold are then
 * given.
 *
 * No link leads upwards, so nothing outside the working folder can be reached.
 */
#include "../outside.h"
#include "repeat.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <cmocka.h>

enum { HELD = 2, MAPPED = 64, FIRST_CHANGES = 150, MOST_CHANGES = 120 };

typedef struct Path {
    char text[32];
} Path;

static uint64_t state;
static int held[HELD] = {-1, -1};
static char *mappings[HELD];
static FILE *seen;
static pid_t maker;

static unsigned long number_in(const char *variable)
{
    const char *value = getenv(variable);
    return value != NULL ? strtoul(value, NULL, 10) : 0;
}

static unsigned below(unsigned limit)
{
    state = state * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)(state >> 33) % limit;
}

/* Few names, so that the changes run into each other. */
static Path random_path(void)
{
    Path path = {""};
    for (unsigned depth = 1 + below(5) / 2; depth > 0; depth--)
        sprintf(path.text + strlen(path.text), "%c%s", 'a' + below(4), depth > 1 ? "/" : "");
    return path;
}

static void scribble(int file)
{
    char bytes[6000];
    const size_t length = below(4) == 0 ? below(sizeof bytes) : below(40);
    memset(bytes, (int)('A' + below(26)), length);
    (void)!write(file, bytes, length);
}

static void write_file(const char *path, int flags)
{
    const int file = open(path, flags | O_NONBLOCK, 0644);
    struct stat status;
    if (fstat(file, &status) == 0 && S_ISREG(status.st_mode))
        scribble(file);
    close(file);
}

static void remove_tree(const char *path)
{
    struct stat status;
    for (char name = 'a'; name <= 'd' && lstat(path, &status) == 0 && S_ISDIR(status.st_mode); name++) {
        char inner[PATH_MAX];
        snprintf(inner, sizeof inner, "%s/%c", path, name);
        remove_tree(inner);
    }
    remove(path);
}

static void make_socket(const char *path)
{
    struct sockaddr_un address = {AF_UNIX, ""};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    const int end = socket(AF_UNIX, SOCK_STREAM, 0);
    (void)!bind(end, (const void *)&address, sizeof address);
    close(end);
}

static void publish_nameless(const char *path)
{
    char link[32];
    const int file = open(".", O_TMPFILE | O_WRONLY, 0600);
    scribble(file);
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    linkat(AT_FDCWD, link, AT_FDCWD, path, AT_SYMLINK_FOLLOW);
    close(file);
}

static void change_through_folder(const char *folder_path, const char *path)
{
    char through[64];
    const int folder = open(folder_path, O_RDONLY | O_DIRECTORY);
    snprintf(through, sizeof through, "/dev/fd/%d/%s", folder, path);
    if (below(2) == 0)
        write_file(through, O_WRONLY | O_CREAT | O_TRUNC);
    else
        unlinkat(folder, path, 0);
    close(folder);
}

static void change_held(unsigned index)
{
    struct stat status;
    if (fstat(held[index], &status) != 0)
        return;
    const unsigned choice = below(5);
    if (choice == 0 && mappings[index] != NULL && status.st_size >= MAPPED)
        mappings[index][below(MAPPED)] = (char)('a' + below(26));
    else if (choice == 1)
        (void)!ftruncate(held[index], below(9000));
    else if (choice == 2)
        fchmod(held[index], 0600 | below(0100));
    else
        scribble(held[index]);
}

static void change(bool may_lock)
{
    static const mode_t modes[] = {0755, 0700, 0711, 0555, 0644, 0400, 0200, 0};
    const Path first = random_path();
    const Path second = random_path();
    const char *path = first.text;
    const struct timespec times[] = {{below(1000000), 0}, {below(1000000), below(1000)}};
    const unsigned number = below(9000);
    int ignored = 0;
    switch (below(26)) {
    case 0 ... 3:
        ignored = mkdir(path, 0755);
        break;
    case 4 ... 5:
        write_file(path, O_WRONLY | O_CREAT | O_TRUNC);
        break;
    case 6:
        write_file(path, O_RDWR);
        break;
    case 7:
        write_file(path, O_WRONLY | O_CREAT | O_EXCL);
        break;
    case 8:
        ignored = truncate(path, number);
        break;
    case 9 ... 11:
        ignored = rename(path, second.text);
        break;
    case 12:
        ignored = renameat2(AT_FDCWD, path, AT_FDCWD, second.text, RENAME_EXCHANGE);
        break;
    case 13 ... 14:
        ignored = remove(path);
        break;
    case 15:
        remove_tree(path);
        break;
    case 16 ... 17:
        ignored = link(path, second.text);
        break;
    case 18:
        ignored = symlink(path, second.text);
        break;
    case 19:
        ignored = chmod(path, modes[number % (may_lock ? 8 : 3)]);
        break;
    case 20:
        ignored = utimensat(AT_FDCWD, path, times, number % 2 == 0 ? AT_SYMLINK_NOFOLLOW : 0);
        break;
    case 21:
        number % 2 == 0 ? (void)mkfifo(path, 0640) : make_socket(path);
        break;
    case 22:
        publish_nameless(path);
        break;
    case 23:
        change_through_folder(path, second.text);
        break;
    case 24:
        ignored = setxattr(path, "user.note", second.text, strlen(second.text), 0);
        break;
    default:
        change_held(number % HELD);
    }
    (void)ignored;
}

/* The neighbour's text never starts a file. */
static void change_harmlessly(void)
{
    const Path first = random_path();
    const Path second = random_path();
    const unsigned choice = below(8);
    if (choice == 0)
        mkdir(first.text, 0755);
    else if (choice == 1)
        write_file(first.text, O_WRONLY | O_CREAT | O_EXCL | O_APPEND);
    else if (choice == 2)
        write_file(first.text, O_RDWR | O_APPEND);
    else if (choice == 3)
        renameat2(AT_FDCWD, first.text, AT_FDCWD, second.text, RENAME_NOREPLACE);
    else if (choice == 4)
        (void)!link(first.text, second.text);
    else if (choice == 5)
        (void)!pwrite(held[below(HELD)], "held", 4, 0);
    const int file = choice > 5 ? open(first.text, O_WRONLY | O_NONBLOCK) : -1;
    (void)!pwrite(file, "start", 5, 0);
    close(file);
}

static uint64_t digest(int file)
{
    uint64_t sum = 0;
    unsigned char bytes[4096];
    ssize_t got = 0;
    for (off_t at = 0; (got = pread(file, bytes, sizeof bytes, at)) > 0; at += got) {
        for (ssize_t i = 0; i < got; i++)
            sum = sum * 31 + bytes[i] + 1;
    }
    return sum;
}

static void describe(const char *path)
{
    struct stat status = {0};
    char text[PATH_MAX] = "";
    char note[32] = "";
    lstat(path, &status);
    (void)!readlink(path, text, sizeof text - 1);
    lgetxattr(path, "user.note", note, sizeof note - 1);
    const int file = S_ISREG(status.st_mode) ? open(path, O_RDONLY) : -1;
    fprintf(seen, "%s mode %o links %ld content %lx%s note %s", path, status.st_mode, (long)status.st_nlink,
            digest(file), text, note);
    close(file);
    for (int i = 0; i < HELD; i++) {
        struct stat of_held;
        if (fstat(held[i], &of_held) == 0 && of_held.st_ino == status.st_ino)
            fprintf(seen, " held %d", i);
    }
    fprintf(seen, " time %ld.%ld\n", status.st_mtim.tv_sec, status.st_mtim.tv_nsec);
    struct dirent **entries = NULL;
    const int count = S_ISDIR(status.st_mode) ? scandir(path, &entries, NULL, alphasort) : 0;
    for (int i = 0; i < count; i++) {
        snprintf(text, sizeof text, "%s/%s", path, entries[i]->d_name);
        if (strcmp(entries[i]->d_name, ".") != 0 && strcmp(entries[i]->d_name, "..") != 0)
            describe(text);
        free(entries[i]);
    }
    free(entries);
}

static void describe_all(void)
{
    fprintf(seen, "made by %d\n", (int)maker);
    describe(".");
    for (int i = 0; i < HELD && held[i] >= 0; i++) {
        struct stat status;
        fstat(held[i], &status);
        fprintf(seen, "held %d offset %ld content %lx mapped %.*s\n", i, lseek(held[i], 0, SEEK_CUR),
                digest(held[i]), status.st_size > 0 ? MAPPED : 0, mappings[i]);
    }
    fputs("\n", seen);
    fflush(seen);
}

static int make_tree(void **unused)
{
    (void)unused;
    char first_held = 0;
    maker = getpid();
    state = number_in("SEED");
    /* A new start must not destroy what the neighbour has written since. */
    const bool is_again = getenv("GO") != NULL && outside_append(getenv("SEEN"), ".") > 1;
    for (int i = 0; i < FIRST_CHANGES && !is_again; i++)
        change(false);
    for (int i = 0; i < HELD && getenv("HOLDS") != NULL && getenv("GO") != NULL; i++) {
        held[i] = open(i == 0 ? "e" : "f", O_RDWR);
        if (number_in("HOLDS") > 1)
            mappings[i] = mmap(NULL, MAPPED, PROT_READ | PROT_WRITE, MAP_SHARED, held[i], 0);
    }
    for (int i = 0; i < HELD && getenv("HOLDS") != NULL && getenv("GO") == NULL; i++) {
        struct stat status;
        Path path = random_path();
        while (lstat(path.text, &status) == 0 ||
               (held[i] = open(path.text, O_RDWR | O_CREAT | O_EXCL, 0644)) < 0) {
            path = random_path();
            if (below(50) == 0 && (i == 0 || path.text[0] != first_held))
                remove_tree(path.text);
        }
        first_held = path.text[0];
        dprintf(held[i], "%*d", MAPPED, i);
        mappings[i] = mmap(NULL, MAPPED, PROT_READ | PROT_WRITE, MAP_SHARED, held[i], 0);
    }
    return 0;
}

static void changes_files(void **unused)
{
    (void)unused;
    const unsigned long last = number_in("LAST");
    const unsigned long attempt = getenv("REPEAT_CURRENT_ATTEMPT") != NULL ? repeat_current_attempt() : last;
    state = number_in("SEED") * 1000 + attempt;
    const char *go = getenv("GO");
    if (go != NULL) {
        for (unsigned count = attempt == 1 ? below(MOST_CHANGES) : 0; count > 0; count--)
            change(false);
        if (attempt == 1)
            close(open(go, O_WRONLY));
        for (unsigned count = below(MOST_CHANGES / 2); count > 0; count--)
            change_harmlessly();
        assert_int_equal(attempt, last);
        return;
    }
    describe_all();
    const bool uses_child = below(4) == 0;
    const pid_t child = uses_child ? fork() : 0;
    for (unsigned count = below(MOST_CHANGES); child == 0 && count > 0; count--)
        change(true);
    if (uses_child && child == 0)
        _exit(0);
    waitpid(child, NULL, uses_child ? 0 : WNOHANG);
    assert_int_equal(attempt, last);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(changes_files)};
    seen = fopen(getenv("SEEN"), "a");
    const int failures = cmocka_run_group_tests_name("tree", tests, make_tree, NULL);
    if (getenv("GO") == NULL)
        describe_all();
    return failures;
}
