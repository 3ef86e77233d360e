#include "preload/contract/invocation.h"

#include "preload/base/clock.h"
#include "preload/base/files.h"
#include "preload/base/key.h"
#include "preload/base/plain.h"
#include "preload/base/span.h"
#include "preload/contract/installation.h"
#include "preload/contract/variables.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define SALT_NAME "salt"

enum { DAY = 24 * 60 * 60, RECORD_LIFETIME = 7 * DAY, LONGEST_RECORD_STEM = 40 };

static void add_terminator(Arena *arena, Words *words)
{
    vector_add_in(arena, words, NULL);
    words->count--;
}

void words_add(Arena *arena, Words *words, const char *word)
{
    vector_add_in(arena, words, arena_copy(arena, word, strlen(word)));
    add_terminator(arena, words);
}

bool words_include(Words words, const char *word)
{
    VECTOR_EACH (each, &words) {
        if (strcmp(*each, word) == 0)
            return true;
    }
    return false;
}

void words_add_once(Arena *arena, Words *words, const char *word)
{
    if (!words_include(*words, word))
        words_add(arena, words, word);
}

void words_printf(Arena *arena, Words *words, const char *format, ...)
{
    Text word = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&word, format, arguments);
    va_end(arguments);
    words_add(arena, words, text_string(&word));
    text_release(&word);
}

Words words_of(Arena *arena, char *const *list)
{
    Words words = {0};
    for (; list != NULL && *list != NULL; list++)
        words_add(arena, &words, *list);
    return words;
}

const char *invocation_variable(const Invocation *invocation, const char *name)
{
    return environment_value(invocation->environment.items, name);
}

void invocation_set(Arena *arena, Invocation *invocation, const char *name, const char *value)
{
    Words kept = {0};
    VECTOR_EACH (entry, &invocation->environment) {
        const char *rest = plain_after(*entry, name);
        if (rest == NULL || *rest != '=')
            vector_add_in(arena, &kept, *entry);
    }
    if (value != NULL)
        words_printf(arena, &kept, "%s=%s", name, value);
    else
        add_terminator(arena, &kept);
    invocation->environment = kept;
}

bool variable_is_bookkeeping(const char *entry)
{
    static const char starts[][12] = {"REPEAT_", "LIBREPEAT_", "MAKE",     "MFLAGS=",   "PWD=",
                                      "OLDPWD=", "SHLVL=",     "_=",       "CTEST_",    "DART_",
                                      "TAP_",    "DASHBOARD_", "HARNESS_", "TEST_LOGS="};
    for (size_t i = 0; i < COUNT_OF(starts); i++) {
        if (plain_after(entry, starts[i]) != NULL)
            return true;
    }
    return false;
}

Digest digest_of_words(char *const *words, size_t count)
{
    Key key = 0;
    for (size_t i = 0; i < count; i++)
        key = key_mix(key, key_of(words[i]));
    Digest digest;
    snprintf(digest.text, sizeof digest.text, "%06" PRIx64, key & 0xFFFFFF);
    return digest;
}

/* The length of the name that `entry` starts with, or 0 when a shell could not set such a variable. */
static size_t shell_name_length(const char *entry)
{
    const size_t length = strspn(entry, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_");
    return is_digit(*entry) || (entry[length] != '=' && entry[length] != '\0') ? 0 : length;
}

/* A file needs no care for the terminal, so every byte stands as it is. */
static void add_quoted(Text *script, const char *value)
{
    text_add(script, "'");
    for (; *value != '\0'; value++)
        text_add_bytes(script, *value == '\'' ? "'\\''" : value, *value == '\'' ? strlen("'\\''") : 1);
    text_add(script, "'");
}

static bool is_older_than(int folder, const char *name, time_t age)
{
    struct stat status;
    return fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
           status.st_mtime + age < clock_wall() / SECOND;
}

static void remove_if_expired(void *context, int folder, const char *name)
{
    (void)context;
    if (is_older_than(folder, name, RECORD_LIFETIME))
        unlinkat(folder, name, 0);
}

/*
 * Equal records share a file, so that they do not pile up, and the salt keeps its name from telling anything
 * about them. It is a link because that appears whole. Its time is that of the last tidying.
 */
static Key read_salt(int folder)
{
    char salt[24];
    snprintf(salt, sizeof salt, "%016" PRIx64, random_seed());
    if (symlinkat(salt, folder, SALT_NAME) != 0)
        (void)!readlinkat(folder, SALT_NAME, salt, strlen(salt));
    if (is_older_than(folder, SALT_NAME, DAY) && utimensat(folder, SALT_NAME, NULL, AT_SYMLINK_NOFOLLOW) == 0)
        folder_each(folder, ".", remove_if_expired, NULL);
    return key_of(salt);
}

static bool replace_file(int folder, const char *name, const Text *content)
{
    char temporary[24];
    snprintf(temporary, sizeof temporary, ".%016" PRIx64, random_seed());
    const int file = openat(folder, temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (file < 0)
        return false;
    const bool is_written = write_unnoticed(file, content->bytes, content->length);
    if (close(file) == 0 && is_written && renameat(folder, temporary, folder, name) == 0)
        return true;
    unlinkat(folder, temporary, 0);
    return false;
}

/* Gives its path, or NULL. */
static const char *write_record(Arena *arena, const char *program, const Text *script)
{
    char path[128];
    const int length = snprintf(path, sizeof path, RECORDS_FOLDER, (unsigned)geteuid());
    const int folder = environment_value(environ, VARIABLE_NO_RECORD) == NULL && folder_create_private(path)
                           ? open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)
                           : -1;
    if (folder < 0)
        return NULL;
    const char *stem = path_base_name(program);
    const size_t plain = strspn(stem, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-");
    const Key key = key_mix(read_salt(folder), key_of_bytes(script->bytes, script->length));
    snprintf(path + length, sizeof path - (size_t)length, "/%.*s-%012" PRIx64 ".sh",
             (int)(plain < LONGEST_RECORD_STEM ? plain : LONGEST_RECORD_STEM), stem, key >> 16);
    const bool is_written = replace_file(folder, path_base_name(path), script);
    close(folder);
    return is_written ? arena_string(arena, path) : NULL;
}

static const char *other_preloads(Arena *arena, const Invocation *invocation)
{
    Text others = {0};
    preload_list_add_others(&others, invocation_variable(invocation, "LD_PRELOAD"));
    const char *kept = others.length == 0 ? NULL : arena_copy(arena, others.bytes, others.length - 1);
    text_release(&others);
    return kept;
}

RedactedInvocation invocation_redact(Arena *arena, const Invocation *invocation)
{
    const Words *command = &invocation->command;
    RedactedInvocation redacted = {
        .folder = invocation->folder, .program = command->items[0], .argument_count = command->count - 1};
    Text script = {0};
    VECTOR_EACH (entry, &invocation->environment) {
        const int length = (int)shell_name_length(*entry);
        if (length == 0 || (*entry)[length] != '=' || plain_after(*entry, "LD_PRELOAD=") != NULL)
            continue;
        words_printf(arena, &redacted.variables, "%.*s", length, *entry);
        text_printf(&script, "%.*s=", length, *entry);
        add_quoted(&script, *entry + length + 1);
        text_add(&script, "\n");
    }
    for (size_t i = 1; i < command->count; i++) {
        text_add(&script, i == 1 ? "set -- " : " ");
        add_quoted(&script, command->items[i]);
        text_add(&script, i + 1 == command->count ? "\n" : "");
    }
    if (script.length > 0)
        redacted.record = write_record(arena, redacted.program, &script);
    text_release(&script);
    redacted.preloads = other_preloads(arena, invocation);
    return redacted;
}

static void add_word(Text *line, const char *before, const char *word, const char *after)
{
    text_add(line, before);
    text_add_shell_word(line, word);
    text_add(line, after);
}

static void add_preloads(Text *line, const char *others, const char *library)
{
    Text list = {0};
    text_printf(&list, "%s%s%s", others != NULL ? others : "", others != NULL && library != NULL ? ":" : "",
                library != NULL ? library : "");
    if (list.length > 0)
        add_word(line, "LD_PRELOAD=", list.bytes, " ");
    text_release(&list);
}

/* Without a record the values are the user's to set, and the shell names the first one that is missing. */
void invocation_add_command(Text *line, const RedactedInvocation *invocation, const CommandPrefix *prefix)
{
    const bool has_record = invocation->record != NULL;
    if (has_record)
        add_word(line, "(. ", invocation->record, " && ");
    if (invocation->folder != NULL)
        add_word(line, "cd ", invocation->folder, " && ");
    VECTOR_EACH (name, &invocation->variables) {
        if (**name != '\0' && shell_name_length(*name) == strlen(*name))
            text_printf(line, has_record ? "%s=\"$%s\" " : "%s=\"${%s?}\" ", *name, *name);
    }
    VECTOR_EACH (entry, &prefix->variables) {
        const size_t length = strcspn(*entry, "=") + 1;
        text_add_bytes(line, *entry, length);
        add_word(line, "", *entry + length, " ");
    }
    add_preloads(line, invocation->preloads, prefix->library);
    VECTOR_EACH (word, &prefix->wrapper)
        add_word(line, "", *word, " ");
    text_add_shell_word(line, invocation->program);
    for (size_t i = 1; !has_record && i <= invocation->argument_count; i++)
        text_printf(line, " \"${%zu?}\"", i);
    if (has_record)
        text_add(line, invocation->argument_count > 0 ? " \"$@\")" : ")");
}

void invocation_add_next_command(Text *line, const RedactedInvocation *invocation, NextSubject subject,
                                 const char *name)
{
    /* diagnose needs a test. For anything else, a hunt tells how often it fails. */
    const char *const wrappers[][9] = {
        [NEXT_FOR_TEST] = {"repeat-inspect", "diagnose", name, "--"},
        [NEXT_FOR_FIXTURE] = {"repeat-run", "--criteria", "EVERY", "--attempts", "20", "--"},
        [NEXT_FOR_PROGRAM] = {"repeat-run", "--criteria", "EVERY", "--attempts", "20", "--scope", "process",
                              "--"},
    };
    Arena arena = {0};
    invocation_add_command(line, invocation,
                           &(CommandPrefix){.wrapper = words_of(&arena, (char *const *)wrappers[subject])});
    arena_release(&arena);
}
