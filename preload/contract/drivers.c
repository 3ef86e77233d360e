#include "preload/contract/drivers.h"

#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/linux/process_info.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST_WORDS = 64 };

const char *driver_name(Driver driver)
{
    static const char names[DRIVER_COUNT][12] = {"the driver", "ctest", "meson", "automake", "prove", "make"};
    return names[driver];
}

static const char *base_name(const char *path)
{
    const char *name = path;
    for (; *path != '\0'; path++) {
        if (*path == '/')
            name = path + 1;
    }
    return name;
}

char *const *driver_find_word(char *const *words, const char *word)
{
    for (; *words != NULL; words++) {
        if (plain_equal(*words, word))
            return words;
        if (plain_equal(*words, "--"))
            break;
    }
    return NULL;
}

const char *driver_option(char *const *words, const char *option)
{
    const char *value = NULL;
    for (; *words != NULL && !plain_equal(*words, "--"); words++) {
        const char *rest = plain_after(*words, option);
        if (rest != NULL && *rest == '\0')
            value = words[1];
        else if (rest != NULL && (*rest == '=' || option[1] != '-'))
            value = rest + (*rest == '=');
    }
    return value;
}

bool driver_runs_script(char *const *words, const char *name)
{
    /* The interpreter may have been given options first. */
    char *const *script = words + 1;
    while (*script != NULL && **script == '-')
        script++;
    const char *rest = *script == NULL ? NULL : plain_after(base_name(*script), name);
    return rest != NULL && (*rest == '\0' || plain_equal(rest, ".py"));
}

Driver driver_of_command(char *const *words)
{
    if (words == NULL || words[0] == NULL)
        return DRIVER_NONE;
    /* The program counts, and not only its arguments: `nice meson test` is no driver. */
    const char *program = base_name(words[0]);
    if (plain_equal(program, "ctest") || plain_equal(program, "ctest3"))
        return DRIVER_CTEST;
    if (plain_after(program, "python") != NULL && driver_find_word(words, "test") != NULL &&
        (driver_runs_script(words, "meson") || driver_runs_script(words, "mesonbuild.mesonmain")))
        return DRIVER_MESON;
    if (plain_after(program, "perl") != NULL && driver_runs_script(words, "prove"))
        return DRIVER_PROVE;
    if (plain_equal(program, "make") || plain_equal(program, "gmake") || plain_equal(program, "ninja"))
        return DRIVER_MAKE;
    /* automake's manual prescribes these options for every driver script. */
    return driver_find_word(words, "--test-name") != NULL && driver_find_word(words, "--trs-file") != NULL
               ? DRIVER_AUTOMAKE
               : DRIVER_NONE;
}

Driver driver_of_process(pid_t process)
{
    Text line = {0};
    if (process > 0)
        process_add_file(&line, process, "cmdline");
    char *words[MOST_WORDS + 1] = {NULL};
    for (size_t at = 0, count = 0; at < line.length && count < MOST_WORDS; at += strlen(line.bytes + at) + 1)
        words[count++] = line.bytes + at;
    const Driver driver = driver_of_command(words);
    text_release(&line);
    return driver;
}

bool driver_is_above(void)
{
    if (getenv("MAKELEVEL") != NULL)
        return true;
    ProcessInfo process;
    for (pid_t id = getpid(); process_read(id, &process) && process.parent > 0; id = process.parent) {
        /* A make whose variable is gone has started something else, which chose this environment. */
        const Driver driver = driver_of_process(process.parent);
        if (driver != DRIVER_NONE && driver != DRIVER_MAKE)
            return true;
    }
    return false;
}

bool driver_terms_have_patterns(const DriverTerms *terms)
{
    return terms->patterns[OUTPUT_PASSES] != NULL || terms->patterns[OUTPUT_FAILS] != NULL ||
           terms->patterns[OUTPUT_SKIPS] != NULL;
}

Nanoseconds driver_last_stretch(const DriverTerms *terms)
{
    /* Enough to end a retry and list the results, or to unwind a stack, on a busy machine. */
    const Nanoseconds longest = 3 * SECOND;
    return terms->limit / 3 < longest ? terms->limit / 3 : longest;
}

Nanoseconds driver_limit_warning_time(const DriverTerms *terms)
{
    const Nanoseconds stretch = driver_last_stretch(terms);
    /* A limit that has long gone by was not the driver's after all. */
    return terms->deadline == 0 || clock_now() > terms->deadline + stretch ? 0 : terms->deadline - stretch;
}

bool driver_limit_is_near(const DriverTerms *terms)
{
    const Nanoseconds time = driver_limit_warning_time(terms);
    return time != 0 && clock_now() >= time;
}

static void write_string(Text *text, const char *string)
{
    text_printf(text, "%zu:%s", string != NULL ? strlen(string) : 0, string != NULL ? string : "");
}

void driver_terms_write(Text *text, const DriverTerms *terms)
{
    text_printf(text, "%d:%d:%d:%d:%d:%" PRId64 ":%" PRId64 ":", (int)terms->driver, (int)terms->process,
                terms->expects_failure, terms->reads_tap, terms->skip_status, terms->limit, terms->deadline);
    for (size_t i = 0; i < OUTPUT_RULE_COUNT; i++)
        write_string(text, terms->patterns[i]);
    write_string(text, terms->side_log);
    write_string(text, terms->declarations);
}

/* These two set `*cursor` to NULL on bad input. */
static int64_t read_number(const char **cursor)
{
    char *end = NULL;
    const int64_t number = *cursor == NULL ? 0 : strtoll(*cursor, &end, 10);
    *cursor = end != NULL && *end == ':' && number >= 0 ? end + 1 : NULL;
    return number;
}

static const char *read_string(Arena *arena, const char **cursor)
{
    const size_t length = (size_t)read_number(cursor);
    if (*cursor != NULL && strnlen(*cursor, length) < length)
        *cursor = NULL;
    if (*cursor == NULL || length == 0)
        return NULL;
    *cursor += length;
    return arena_copy(arena, *cursor - length, length);
}

DriverTerms driver_terms_read(Arena *arena, const char *text)
{
    DriverTerms terms = {0};
    const int64_t driver = read_number(&text);
    terms.process = (pid_t)read_number(&text);
    terms.expects_failure = read_number(&text) != 0;
    terms.reads_tap = read_number(&text) != 0;
    terms.skip_status = (uint8_t)read_number(&text);
    terms.limit = read_number(&text);
    terms.deadline = read_number(&text);
    for (size_t i = 0; i < OUTPUT_RULE_COUNT; i++)
        terms.patterns[i] = read_string(arena, &text);
    terms.side_log = read_string(arena, &text);
    terms.declarations = read_string(arena, &text);
    terms.driver = (Driver)driver;
    return text != NULL && driver < DRIVER_COUNT ? terms : (DriverTerms){0};
}

Key driver_command_key(char *const *words, size_t count)
{
    Key key = key_mix(0, count);
    for (size_t i = 0; i < count; i++)
        key = key_mix(key, key_of(words[i]));
    return key;
}
