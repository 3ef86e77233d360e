#include "script.h"

#include "../outside.h"
#include "repeat.h"

#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { MOST_DESCRIPTORS = 4096, BROKEN = 99 };

static char folder[PATH_MAX];
static const char *actions;
static const char *fixtures;
static pid_t first_process;
static int memory;
static bool is_polluted;
static int question[2];
static int answer[2];
static pid_t child_of_main;
static int own_output = -1;
static int saved_output = -1;

/* Opened afresh each time, because tests close descriptors and change folder. Returns the file's new size. */
static long append(const char *name, const char *text)
{
    char path[PATH_MAX * 2];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    const long size = outside_append(path, text);
    if (size < 0)
        _exit(BROKEN);
    return size;
}

static void list(const char *file, const char *name, long value)
{
    char line[128];
    snprintf(line, sizeof line, "%s %ld\n", name, value);
    append(file, line);
}

static void choose_action(const char *name, long call, char *action, size_t size)
{
    const char *word = actions;
    const size_t length = strlen(name);
    while (word != NULL && (strncmp(word, name, length) != 0 || word[length] != '='))
        word = strchr(word, ' ') != NULL ? strchr(word, ' ') + 1 : NULL;
    const char *next = word != NULL ? word + length + 1 : NULL;
    for (; next != NULL && call > 1 && next[strcspn(next, ",* ")] != '*'; call--)
        next = next[strcspn(next, ", ")] == ',' ? next + strcspn(next, ",") + 1 : NULL;
    snprintf(action, size, "%.*s", next != NULL ? (int)strcspn(next, ",* ") : 0, next != NULL ? next : "");
}

static void hang(void)
{
    append("hanging", ".");
    for (;;)
        pause();
}

static void hang_stubbornly(void)
{
    signal(SIGTERM, SIG_IGN);
    hang();
}

static void crash(void)
{
    raise(SIGSEGV);
}

static void *crashing_worker(void *nothing)
{
    crash();
    return nothing;
}

static void crash_in_thread(void)
{
    pthread_t thread;
    pthread_create(&thread, NULL, crashing_worker, NULL);
    pthread_join(thread, NULL);
}

static void leave_at_once(int signal)
{
    _exit(signal);
}

static void crash_into_handler(void)
{
    signal(SIGSEGV, leave_at_once);
    crash();
}

static void carry_on(int signal)
{
    (void)signal;
}

static void recover_and_exit(void)
{
    signal(SIGSEGV, carry_on);
    raise(SIGSEGV);
    exit(3);
}

static void corrupt_heap(void)
{
    char *volatile block = malloc(2000);
    memset(block - sizeof(size_t), 0x41, sizeof(size_t));
    free(block);
}

static void leave_daemon(void)
{
    const pid_t daemon = fork();
    if (daemon == 0) {
        setsid();
        for (;;)
            pause();
    }
    list("daemons", "daemon", daemon);
}

static void leave_daemon_and_hang(void)
{
    leave_daemon();
    hang();
}

static void fork_and_wait(void)
{
    const pid_t child = fork();
    if (child == 0)
        _exit(0);
    list("notes", "reaped_own_child", wait(NULL) == child);
    list("notes", "other_children", waitpid(-1, NULL, WNOHANG) >= 0);
}

static void start_child(void)
{
    child_of_main = fork();
    if (child_of_main == 0)
        _exit(7);
}

static void reap_child(void)
{
    int status = 0;
    list("notes", "child_status",
         waitpid(child_of_main, &status, 0) == child_of_main ? WEXITSTATUS(status) : -1);
}

static void close_everything(void)
{
    for (int descriptor = STDERR_FILENO + 1; descriptor < MOST_DESCRIPTORS; descriptor++)
        close(descriptor);
}

static void lose_bearings(void)
{
    close_everything();
    clearenv();
    if (chdir("/") != 0)
        _exit(BROKEN);
}

static void *echo(void *unused)
{
    for (char byte = 0; read(question[0], &byte, 1) == 1 && write(answer[1], &byte, 1) == 1;)
        continue;
    return unused;
}

static void start_thread(void)
{
    pthread_t thread;
    if (pipe(question) != 0 || pipe(answer) != 0 || pthread_create(&thread, NULL, echo, NULL) != 0)
        _exit(BROKEN);
    pthread_detach(thread);
}

static void ask_thread(void)
{
    char byte = '?';
    list("notes", "thread_answered", write(question[1], &byte, 1) == 1 && read(answer[0], &byte, 1) == 1);
}

static void note_address(void)
{
    list("notes", "address", (long)&memory);
}

static void note_process(void)
{
    list("notes", "process", getpid());
}

/* As the upper half of a pointer there does by chance. On x86-64 glibc leaves this word unused. */
static void copy_id_into_thread_descriptor(void)
{
    ((pid_t *)pthread_self())[14] = getpid();
}

/* The clock is found by the ID that libc has cached, and that of another process cannot be read. */
static void note_cached_id(void)
{
    clockid_t clock = 0;
    pthread_getcpuclockid(pthread_self(), &clock);
    list("notes", "knows_own_id", clock_gettime(clock, &(struct timespec){0}) == 0);
}

/* Runs this program again, with a test that fails once. */
static void spawn(void)
{
    const pid_t child = fork();
    if (child == 0) {
        setenv("DO", "f=fail", true);
        setenv("LAYOUT", "inner:f", true);
        execl("/proc/self/exe", "inner", (char *)NULL);
        _exit(BROKEN);
    }
    int status = 0;
    waitpid(child, &status, 0);
    list("notes", "spawned_status", WEXITSTATUS(status));
}

static void note_job(void)
{
    char line[PATH_MAX];
    snprintf(line, sizeof line, "%s %s\n", getenv("REPEAT_CURRENT_JOB"), getenv("TMPDIR"));
    append("jobs", line);
}

static void pollute(void)
{
    is_polluted = true;
}

static void print_to_file(void)
{
    if (freopen("own", "w", stdout) == NULL || (own_output = open("own", O_RDONLY)) < 0)
        _exit(BROKEN);
}

static void print_to_log(void)
{
    if (freopen("own", "a", stdout) == NULL || (own_output = open("own", O_RDONLY)) < 0)
        _exit(BROKEN);
}

static void measure_output(void)
{
    struct stat status;
    fflush(stdout);
    list("notes", "size", fstat(STDOUT_FILENO, &status) == 0 ? status.st_size : -1);
}

static void save_output(void)
{
    fflush(stdout);
    saved_output = dup(STDOUT_FILENO);
}

static void restore_output(void)
{
    fflush(stdout);
    dup2(saved_output, STDOUT_FILENO);
}

static void mute_output(void)
{
    if (freopen("/dev/null", "w", stdout) == NULL)
        _exit(BROKEN);
}

static void print_to_errors(void)
{
    fflush(stdout);
    dup2(STDERR_FILENO, STDOUT_FILENO);
}

static void merge_errors(void)
{
    dup2(STDOUT_FILENO, STDERR_FILENO);
}

static void complain(void)
{
    fputs("# a complaint\n", stderr);
}

static void close_reader(void)
{
    close(own_output);
}

static void print_to_pipe(void)
{
    int ends[2];
    if (fflush(stdout) != 0 || pipe2(ends, O_NONBLOCK) != 0 || dup2(ends[1], STDOUT_FILENO) < 0)
        _exit(BROKEN);
    own_output = ends[0];
}

/* Notes how often it finds what it has just printed once. */
static void read_back(void)
{
    static const char mark[] = "# read me back";
    char text[4096] = "";
    puts(mark);
    fflush(stdout);
    long count = 0;
    const bool has_read = read(own_output, text, sizeof text - 1) > 0;
    for (const char *rest = text; has_read && (rest = strstr(rest, mark)) != NULL; rest++)
        count++;
    list("notes", "read_back", count);
}

static void act(const char *action)
{
    static const struct {
        const char *name;
        void (*function)(void);
    } known[] = {
        {"segv", crash},
        {"threadsegv", crash_in_thread},
        {"handledsegv", crash_into_handler},
        {"recoveredsegv", recover_and_exit},
        {"abort", abort},
        {"heap", corrupt_heap},
        {"hang", hang},
        {"stubborn", hang_stubbornly},
        {"daemon", leave_daemon},
        {"daemonhang", leave_daemon_and_hang},
        {"fork", fork_and_wait},
        {"child", start_child},
        {"reap", reap_child},
        {"lost", lose_bearings},
        {"thread", start_thread},
        {"ask", ask_thread},
        {"address", note_address},
        {"process", note_process},
        {"decoy", copy_id_into_thread_descriptor},
        {"id", note_cached_id},
        {"job", note_job},
        {"spawn", spawn},
        {"pollute", pollute},
        {"tofile", print_to_file},
        {"topipe", print_to_pipe},
        {"tolog", print_to_log},
        {"toerrors", print_to_errors},
        {"tonull", mute_output},
        {"merge", merge_errors},
        {"complain", complain},
        {"save", save_output},
        {"restore", restore_output},
        {"noreader", close_reader},
        {"readback", read_back},
        {"measure", measure_output},
    };
    for (size_t i = 0; i < sizeof known / sizeof known[0]; i++) {
        if (strcmp(action, known[i].name) == 0)
            known[i].function();
    }
    if (strncmp(action, "exit", strlen("exit")) == 0)
        exit((int)strtol(action + strlen("exit"), NULL, 10));
    if (strncmp(action, "_exit", strlen("_exit")) == 0)
        _exit((int)strtol(action + strlen("_exit"), NULL, 10));
}

/* Actions joined by `+` happen in turn. */
Request script_call(const char *name)
{
    static const char *const requests[] = {"pass", "fail", "skip", "refuse", "leak", "nest", "waitexit"};
    char line[128];
    snprintf(line, sizeof line, "%s %lu %d\n", name, (unsigned long)repeat_current_attempt(), ++memory);
    append("calls", line);
    snprintf(line, sizeof line, "count.%s", name);
    const long call = append(line, ".");
    choose_action(name, call, line, sizeof line);

    Request request = DO_PASS;
    char *rest = line;
    for (const char *action = NULL; (action = strsep(&rest, "+")) != NULL;) {
        if (strcmp(action, "print") == 0)
            printf("%s prints in call %ld\n", name, call);
        if (strcmp(action, "shell") == 0 && system(getenv("SHELL_COMMAND")) != 0)
            request = DO_FAIL;
        if (strcmp(action, "victim") == 0 && is_polluted)
            request = DO_FAIL;
        act(action);
        for (size_t i = 0; i < sizeof requests / sizeof requests[0]; i++)
            request = strcmp(action, requests[i]) == 0 ? (Request)i : request;
    }
    return request;
}

Request script_call_test(char letter, int index)
{
    char name[16];
    snprintf(name, sizeof name, index < 0 ? "%c" : "%c%d", letter, index);
    return script_call(name);
}

bool script_has(char fixture)
{
    return fixtures == NULL || strchr(fixtures, fixture) != NULL;
}

/* Check's own children run this too, but only those that pass. */
static void at_exit(void)
{
    list("exits", getpid() == first_process ? "first" : "copy", memory);
}

static void read_case(ScriptCase *tcase, char *word)
{
    char *path = strsep(&word, ":");
    tcase->suite = strsep(&path, "/");
    tcase->name = path != NULL ? path : "core";
    for (const char *test = NULL; (test = strsep(&word, ",")) != NULL && test[0] != '\0';)
        tcase->tests[tcase->test_count++] =
            (ScriptTest){test[0], test[1] == '*' ? (int)strtol(test + 2, NULL, 10) : 0};
}

size_t script_begin(ScriptCase *cases, const char *default_layout)
{
    static char layout[1024];
    if (getcwd(folder, sizeof folder) == NULL)
        _exit(BROKEN);
    actions = getenv("DO");
    fixtures = getenv("FIXTURES");
    first_process = getpid();
    atexit(at_exit);
    snprintf(layout, sizeof layout, "%s", getenv("LAYOUT") != NULL ? getenv("LAYOUT") : default_layout);
    size_t count = 0;
    char *rest = layout;
    for (char *word = NULL; (word = strsep(&rest, " ")) != NULL;)
        read_case(&cases[count++], word);
    script_call("before");
    return count;
}

int script_end(int failures)
{
    list("notes", "failures", failures);
    return script_call("after") == DO_FAIL ? 1 : failures;
}
