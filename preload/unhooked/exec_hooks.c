/*
 * The calls through which drivers, shells and make start programs. They are exported rather than detoured:
 * that costs a process nothing until it makes one, and reaches the modules that Python and Perl load late.
 */
#include "preload/hooking/framework_hooks.h"
#include "preload/hooking/module.h"
#include "preload/unhooked/exec_plan.h"

#include <errno.h>
#include <spawn.h>
#include <unistd.h>

/* `unchanged` is the caller's own choice of function, where that takes no environment. */
static int replace_process(Exec asked, int (*unchanged)(const char *, char *const *))
{
    Arena arena = {0};
    const Exec exec = exec_plan(&arena, asked);
    int result = 0;
    if (unchanged != NULL && exec.environment == asked.environment)
        result = unchanged(exec.file, exec.arguments);
    else
        result = (exec.searches_path ? NEXT_DEFINITION(execvpe)
                                     : NEXT_DEFINITION(execve))(exec.file, exec.arguments, exec.environment);
    const int cause = errno;
    arena_release(&arena);
    errno = cause;
    return result;
}

INTERPOSED int execve(const char *path, char *const argv[], char *const envp[])
{
    return replace_process((Exec){.file = path, .arguments = argv, .environment = envp}, NULL);
}

INTERPOSED int execv(const char *path, char *const argv[])
{
    return replace_process((Exec){.file = path, .arguments = argv, .environment = environ},
                           NEXT_DEFINITION(execv));
}

INTERPOSED int execvpe(const char *file, char *const argv[], char *const envp[])
{
    return replace_process((Exec){file, argv, envp, .searches_path = true}, NULL);
}

INTERPOSED int execvp(const char *file, char *const argv[])
{
    return replace_process((Exec){file, argv, environ, .searches_path = true}, NEXT_DEFINITION(execvp));
}

static int start_process(__typeof__(&posix_spawn) spawn, pid_t *pid, Exec asked,
                         const posix_spawn_file_actions_t *actions, const posix_spawnattr_t *attributes)
{
    Arena arena = {0};
    asked.actions = actions;
    const Exec exec = exec_plan(&arena, asked);
    const int cause = spawn(pid, exec.file, actions, attributes, exec.arguments, exec.environment);
    arena_release(&arena);
    return cause;
}

INTERPOSED int posix_spawn(pid_t *pid, const char *path, const posix_spawn_file_actions_t *file_actions,
                           const posix_spawnattr_t *attrp, char *const argv[], char *const envp[])
{
    return start_process(NEXT_DEFINITION(posix_spawn), pid, (Exec){path, argv, envp, .is_spawn = true},
                         file_actions, attrp);
}

INTERPOSED int posix_spawnp(pid_t *pid, const char *file, const posix_spawn_file_actions_t *file_actions,
                            const posix_spawnattr_t *attrp, char *const argv[], char *const envp[])
{
    return start_process(NEXT_DEFINITION(posix_spawnp), pid, (Exec){file, argv, envp, .is_spawn = true},
                         file_actions, attrp);
}
