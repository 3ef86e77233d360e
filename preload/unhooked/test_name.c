#include "preload/unhooked/test_name.h"

#include "preload/base/key.h"
#include "preload/base/plain.h"
#include "preload/contract/patterns/test_id.h"

#include <inttypes.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { LONGEST_ID = 160 };

/* Each may be followed by a version, as in python3.11. */
static bool runs_its_argument(const char *word)
{
    static const char runners[][10] = {"sh",      "bash", "dash",  "zsh",     "ksh",      "env",
                                       "timeout", "nice", "cmake", "libtool", "valgrind", "perl",
                                       "python",  "ruby", "lua",   "tclsh",   "node",     "xvfb-run"};
    for (size_t i = 0; i < sizeof runners / sizeof *runners; i++) {
        const char *version = plain_after(path_base_name(word), runners[i]);
        if (version != NULL && version[strspn(version, "0123456789.")] == '\0')
            return true;
    }
    return false;
}

static bool is_file(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISREG(status.st_mode);
}

static char *const *find_subject(char *const *arguments)
{
    for (char *const *word = arguments; *word != NULL; word++) {
        if (!runs_its_argument(*word) && (word == arguments || is_file(*word)))
            return word;
    }
    return arguments;
}

/* Without the folders that it shares with `here`, so that the ID is the same in every checkout. */
static void add_portable(Text *id, const char *word, const char *here)
{
    while (*word != '\0') {
        const size_t plain = word[0] == '/' ? 0 : strcspn(word, "= ");
        if (plain > 0 || word[0] != '/') {
            text_add_bytes(id, word, plain + (word[plain] != '\0'));
            word += plain + (word[plain] != '\0');
            continue;
        }
        size_t shared = 0;
        for (size_t at = 1; word[at] != '\0' && word[at] == here[at]; at++)
            shared = word[at] == '/' ? at + 1 : shared;
        const size_t rest = strcspn(word + shared, "= ");
        text_add_bytes(id, word + shared, rest);
        word += shared + rest;
    }
}

Subject test_name_from(Arena *arena, const char *program, const char *command_line)
{
    const char *id = id_of_command_line(arena, command_line, strnlen(command_line, strlen(program)));
    return (Subject){.program = program, .id = id, .command_line = command_line};
}

Subject test_name_of(Arena *arena, char *const *arguments)
{
    char here[PATH_MAX + 1] = "";
    if (getcwd(here, PATH_MAX) != NULL)
        here[strlen(here)] = '/';
    char *const *subject = find_subject(arguments);
    const char *program = path_base_name(*subject);
    Text id = {0};
    text_add(&id, program);
    for (char *const *word = subject + 1; *word != NULL; word++) {
        text_add(&id, " ");
        add_portable(&id, *word, here);
    }
    for (char *at = id.bytes; *at != '\0'; at++) {
        if (*at == '\n' || *at == '\t')
            *at = ' ';
    }
    if (id.length > LONGEST_ID) {
        const Key whole = key_of(id.bytes);
        text_truncate(&id, LONGEST_ID);
        text_printf(&id, "... %08" PRIx32, (uint32_t)whole);
    }
    const Subject name = test_name_from(arena, program, arena_string(arena, id.bytes));
    text_release(&id);
    return name;
}
