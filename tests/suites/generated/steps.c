#include "steps.h"

#include "../outside.h"
#include "defects.h"
#include "held_state.h"
#include "repeat.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { BROKEN = 99, WORD_SIZE = 64, LINE_SIZE = 1024 };

static char memory[WORD_SIZE] = "nothing";
static char message[2 * WORD_SIZE];
static char *shape;
static char whole_shape[4 * LINE_SIZE];
static bool is_child;

static void append(const char *path, const char *text)
{
    if (outside_append(path, text) < 0)
        _exit(BROKEN);
}

static long count_calls(const char *name)
{
    const long calls = outside_call(SYS_openat, AT_FDCWD, (long)"calls", O_RDONLY, 0);
    if (calls < 0)
        return 0;
    char key[WORD_SIZE];
    const int length = snprintf(key, sizeof key, "\n%s ", name);
    char block[LINE_SIZE] = "";
    long count = 0;
    int matched = 1;
    for (long size = 0; (size = outside_call(SYS_read, calls, (long)block, sizeof block, 0)) > 0;) {
        for (long i = 0; i < size; i++) {
            matched = block[i] == key[matched] ? matched + 1 : block[i] == '\n';
            count += matched == length;
        }
    }
    outside_call(SYS_close, calls, 0, 0, 0);
    return count;
}

static void choose_action(const char *name, long turn, char *action, size_t size)
{
    const char *script = getenv("SCRIPT");
    char key[WORD_SIZE];
    snprintf(key, sizeof key, "%s=", name);
    const char *next = script != NULL ? strstr(script, key) : NULL;
    next = next != NULL ? next + strlen(key) : "pass";
    long count = 1;
    for (size_t i = 0; i < strcspn(next, " "); i++)
        count += next[i] == ',';
    if (getenv("CYCLES") != NULL)
        turn = (turn - 1) % count + 1;
    for (; turn > 1 && next[strcspn(next, ", ")] == ','; turn--)
        next += strcspn(next, ",") + 1;
    snprintf(action, size, "%.*s", (int)strcspn(next, ", "), next);
}

/* The child goes through exit(), and must be the only one that wait() finds, if the program has no others. */
static void fork_and_wait(void)
{
    fflush(NULL);
    const pid_t child = fork();
    if (child == 0) {
        is_child = true;
        exit(EXIT_SUCCESS);
    }
    if (held_state_is_in_use())
        waitpid(child, NULL, 0);
    else if (wait(NULL) != child || waitpid(-1, NULL, WNOHANG) >= 0)
        _exit(BROKEN);
}

static void act(const char *action)
{
    if (strcmp(action, "segv") == 0)
        raise(SIGSEGV);
    if (strcmp(action, "abort") == 0)
        abort();
    if (strncmp(action, "exit", strlen("exit")) == 0)
        exit((int)strtol(action + strlen("exit"), NULL, 10));
    if (strncmp(action, "_exit", strlen("_exit")) == 0)
        _exit((int)strtol(action + strlen("_exit"), NULL, 10));
    while (strcmp(action, "hang") == 0)
        pause();
}

Request steps_call(const char *name)
{
    const long attempt = (long)repeat_current_attempt();
    const long turn = getenv("BY_ATTEMPT") != NULL ? attempt : count_calls(name) + 1;
    char scripted[WORD_SIZE];
    char line[LINE_SIZE];
    choose_action(name, turn, scripted, sizeof scripted);
    const char *action = defects_resolve(scripted);
    snprintf(line, sizeof line, "%s %ld %ld %s %s\n", name, turn, attempt, memory, action);
    append("calls", line);
    snprintf(memory, sizeof memory, "%s.%ld", name, turn);
    snprintf(message, sizeof message, "<%s %s>", action, memory);
    if (strcmp(name, "before") != 0 || getenv("QUIET_START") == NULL)
        printf("# call %s\n", memory);

    held_state_enter(name);
    if (strcmp(action, "fork") == 0)
        fork_and_wait();
    held_state_remember();
    defects_commit(action);
    act(action);
    if (strcmp(action, "fail") == 0 || strcmp(action, "flake") == 0)
        return DO_FAIL;
    if (strcmp(action, "refuse") == 0)
        return DO_REFUSE;
    if (strcmp(action, "todo") == 0)
        return DO_TODO;
    return strcmp(action, "skip") == 0 ? DO_SKIP : DO_PASS;
}

const char *steps_message(void)
{
    return message;
}

void steps_set_child(bool value)
{
    is_child = value;
}

void steps_result(const char *format, ...)
{
    char line[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    append("results", line);
}

static void at_exit(void)
{
    if (!is_child)
        steps_call("atexit");
}

static void read_variables(void)
{
    char line[sizeof whole_shape];
    snprintf(line, sizeof line, "%s", program_invocation_name);
    FILE *file = chdir(dirname(line)) == 0 ? fopen("variables", "r") : NULL;
    if (file == NULL)
        _exit(BROKEN);
    while (fgets(line, sizeof line, file) != NULL) {
        char *rest = line;
        const char *name = strsep(&rest, "=");
        setenv(name, strsep(&rest, "\n"), true);
    }
    fclose(file);
}

void steps_begin(void)
{
    if (getenv("SHAPE") == NULL)
        read_variables();
    const char *given = getenv("SHAPE");
    snprintf(whole_shape, sizeof whole_shape, "%s", given != NULL ? given : "");
    shape = whole_shape;
    held_state_begin();
    atexit(at_exit);
    steps_call("before");
}

bool steps_next_word(Word *word)
{
    char *rest = strsep(&shape, " ");
    if (rest == NULL)
        return false;
    word->kind = strsep(&rest, ":");
    word->name = strsep(&rest, ":");
    word->first = word->name != NULL ? (int)strtol(word->name, NULL, 10) : -1;
    word->second = rest != NULL ? (int)strtol(rest, NULL, 10) : -1;
    if (word->first >= STEP_COUNT || word->second >= STEP_COUNT)
        _exit(BROKEN);
    return true;
}

bool steps_word_is(const Word *word, const char *kind)
{
    return strcmp(word->kind, kind) == 0;
}

int steps_end(int failures)
{
    is_child = false;
    failures += steps_call("after") == DO_FAIL;
    if (defects_main_is_unmet())
        return UNMET_STATUS;
    return strstr(message, "<invert ") != NULL ? failures == 0 : failures;
}
