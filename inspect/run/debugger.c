#include "inspect/run/debugger.h"

#include "inspect/run/say.h"
#include "preload/base/status.h"
#include "preload/base/vector.h"
#include "preload/contract/debugger_request.h"
#include "preload/linux/process.h"
#include "preload/linux/process_info.h"
#include "preload/linux/program_file.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

/* After gdb, the run gets this long to report the failure. */
enum { MILLISECONDS_TO_REPORT = 1000 };

/*
 * Selects the failing thread, and in it the innermost frame of the user's own code. A framework may have been
 * built with debug info too, so its functions are told by their names.
 */
static const char select_frame[] =
    "python exec('"
    "import os\\n"
    "[thread.switch() for thread in gdb.selected_inferior().threads() if thread.ptid[1] == %d]\\n"
    "inner = \"Unity testing:: _ck_ _fail _assert_ cm_print cmocka_ CU_ g_assertion g_log\".split()\\n"
    "frame = gdb.newest_frame()\\n"
    "while frame:\\n"
    " table = frame.find_sal().symtab\\n"
    " module = os.path.basename(gdb.solib_name(frame.pc()) or \"\")\\n"
    " skip = module.startswith((\"librepeat.\", \"libc.\"))\\n"
    " skip |= (frame.name() or \"\").startswith(tuple(inner))\\n"
    " if table and not skip and os.path.exists(table.fullname()):\\n"
    "  frame.select()\\n"
    "  break\\n"
    " frame = frame.older()')";

static pid_t listener;
static int command_runs = -1; /* a pipe that we close when it has ended */

typedef struct Freeze {
    pid_t launcher; /* a shell that saw it stop would take the terminal back */
    pid_t cleaner;  /* nothing would continue it if the launcher were killed */
    pid_t spared;
    Vector(pid_t) stopped;
} Freeze;

static bool is_stopped(const Freeze *freeze, pid_t id)
{
    VECTOR_EACH (stopped, &freeze->stopped) {
        if (*stopped == id)
            return true;
    }
    return false;
}

static void stop_one(void *context, pid_t id)
{
    Freeze *freeze = context;
    if (id != getpid() && id != freeze->launcher && id != freeze->cleaner && id != freeze->spared &&
        !is_stopped(freeze, id) && process_descends_from(id, freeze->launcher) && kill(id, SIGSTOP) == 0)
        vector_add(&freeze->stopped, id);
}

/* A child born during one pass is seen only by the next. */
static void stop_the_run(Freeze *freeze)
{
    for (size_t before = SIZE_MAX; before != freeze->stopped.count;) {
        before = freeze->stopped.count;
        processes_each(stop_one, freeze);
    }
}

static void resume_the_run(const Freeze *freeze)
{
    const pid_t *ids = freeze->stopped.items;
    for (size_t i = freeze->stopped.count; i > 0; i--) {
        if (process_descends_from(ids[i - 1], freeze->launcher))
            kill(ids[i - 1], SIGCONT);
    }
}

static _Noreturn void become_gdb(DebuggerRequest request, bool takes_terminal)
{
    /* gdb gets a process group of its own, so that Ctrl-C at its prompt does not end the run. */
    if (takes_terminal && setpgid(0, 0) == 0)
        tcsetpgrp(STDIN_FILENO, getpid());
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);

    char process[16];
    char attached[48];
    char selection[sizeof select_frame + 16];
    snprintf(process, sizeof process, "%d", (int)request.process);
    snprintf(attached, sizeof attached, "shell kill -USR1 %d", (int)getppid());
    snprintf(selection, sizeof selection, select_frame, (int)request.thread);
    execlp("gdb", "gdb", "-q", "-iex", "set print symbol-loading off", "-p", process, "-ex", attached, "-ex",
           selection, "-ex", "frame", (char *)NULL);
    say("error: cannot start gdb: %s", strerror(errno));
    _exit(STATUS_CANNOT_GO_ON);
}

/* gdb needs the terminal, so a job in the background stops, as one does that reads from it. */
static void await_foreground(Freeze *freeze)
{
    const pid_t foreground = tcgetpgrp(STDIN_FILENO);
    if (foreground <= 0 || foreground == getpgrp())
        return;
    say("gdb needs the terminal; type fg");
    kill(0, SIGSTOP);
    /* The shell has continued the whole job. */
    freeze->stopped.count = 0;
    stop_the_run(freeze);
}

/* The test waits on `link`. Once gdb holds it, closing that lets the user step on from the failure. */
static void run_gdb(DebuggerRequest request, int link)
{
    struct termios own_modes;
    const bool takes_terminal =
        tcgetpgrp(STDIN_FILENO) == getpgrp() && tcgetattr(STDIN_FILENO, &own_modes) == 0;
    /* Ctrl-Z is off, because fg would also continue the stopped run, whose time limits would end the test. */
    if (takes_terminal) {
        struct termios modes = own_modes;
        modes.c_cc[VSUSP] = _POSIX_VDISABLE;
        tcsetattr(STDIN_FILENO, TCSANOW, &modes);
    }
    const pid_t gdb = fork();
    if (gdb == 0)
        become_gdb(request, takes_terminal);
    if (gdb < 0)
        say("error: cannot start gdb: %s", strerror(errno));
    sigset_t awaited;
    sigemptyset(&awaited);
    sigaddset(&awaited, SIGCHLD);
    sigaddset(&awaited, SIGUSR1);
    sigaddset(&awaited, SIGTERM);
    while (gdb > 0 && waitpid(gdb, NULL, WNOHANG) == 0) {
        const int signal = sigwaitinfo(&awaited, NULL);
        if (signal == SIGUSR1)
            shutdown(link, SHUT_RDWR);
        else if (signal == SIGTERM)
            kill(gdb, SIGKILL);
    }
    if (takes_terminal) {
        tcsetpgrp(STDIN_FILENO, getpgrp());
        tcsetattr(STDIN_FILENO, TCSANOW, &own_modes);
    }
    close(link);
}

/* Exits with 1 after gdb, or with 0 when the command ends first. */
static _Noreturn void listen_for_failure(int socket, int until_command_ends, pid_t launcher, pid_t cleaner)
{
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    struct pollfd awaited[] = {{.fd = until_command_ends, .events = POLLIN},
                               {.fd = socket, .events = POLLIN}};
    DebuggerRequest request;
    int link = -1;
    do {
        close(link);
        if ((poll(awaited, 2, -1) < 0 && errno != EINTR) || awaited[0].revents != 0)
            _exit(0);
        link = accept4(socket, NULL, NULL, SOCK_CLOEXEC);
    } while (recv(link, &request, sizeof request, MSG_WAITALL) != sizeof request ||
             !process_descends_from(request.process, launcher));

    Freeze freeze = {.launcher = launcher, .cleaner = cleaner, .spared = request.process};
    stop_the_run(&freeze);
    close(socket);
    say("a test has failed in process %d, and gdb is stopping it there; leaving gdb ends the run",
        (int)request.process);
    await_foreground(&freeze);
    run_gdb(request, link);
    resume_the_run(&freeze);
    if (poll(awaited, 1, MILLISECONDS_TO_REPORT) == 0 && getppid() == launcher)
        kill(launcher, SIGTERM);
    _exit(STATUS_FAILED);
}

void debugger_begin(Arena *arena, const Workspace *workspace)
{
    const char *folder = workspace->folder;
    const char *gdb = NULL;
    if (program_file_find(arena, getenv("PATH"), "gdb", &gdb) != 0)
        give_up(STATUS_BAD_INPUT, "--gdb needs gdb, which is not in PATH");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (snprintf(address.sun_path, sizeof address.sun_path, "%s/debugger", folder) >=
        (int)sizeof address.sun_path)
        give_up(STATUS_BAD_INPUT, "--gdb needs a socket in %s, whose path is too long; set a shorter TMPDIR",
                folder);
    const pid_t launcher = getpid();
    const int server = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    int pipe_ends[2];
    if (server < 0 || bind(server, (const struct sockaddr *)&address, sizeof address) != 0 ||
        listen(server, SOMAXCONN) != 0 || pipe2(pipe_ends, O_CLOEXEC) != 0 || (listener = fork()) < 0)
        give_up(STATUS_CANNOT_GO_ON, "cannot prepare for gdb: %s", strerror(errno));
    if (listener == 0) {
        close(pipe_ends[1]);
        listen_for_failure(server, pipe_ends[0], launcher, workspace->cleaner);
    }
    close(server);
    close(pipe_ends[0]);
    command_runs = pipe_ends[1];
    char value[sizeof address.sun_path + 16];
    snprintf(value, sizeof value, "%d:%s", (int)listener, address.sun_path);
    setenv(VARIABLE_DEBUGGER, value, 1);
}

bool debugger_end(void)
{
    if (listener == 0)
        return false;
    close(command_runs);
    return process_wait(listener, 0) != 0;
}
