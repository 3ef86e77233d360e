#include "inspect/sweep/command.h"

#include "inspect/binary/executable/framework_use.h"
#include "inspect/sweep/progress.h"
#include "preload/contract/drivers.h"
#include "preload/contract/settings/setting_table.h"
#include "preload/linux/program_file.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

/* Nothing is known about the tests yet, and a slow one must not be taken for a hung one. */
#define SHORTEST_FIRST_TIMEOUT (60 * SECOND)

/* With retries, because make stops at the first folder that fails, and the rest would stay unknown. */
void command_prepare(Job *job, const RunFolder *files, SandboxLevel level)
{
    const SweepRequest *request = &job->sweep->request;
    Arena *arena = &job->arena;
    const Nanoseconds timeout = request->timeout != 0
                                    ? request->timeout
                                    : clamp_time(request->duration, SHORTEST_FIRST_TIMEOUT, INT64_MAX);
    Invocation *invocation = &job->child.invocation;
    *invocation =
        (Invocation){.command = words_of(arena, request->command), .environment = words_of(arena, environ)};
    invocation_remove_ours(arena, invocation);
    job_use_library(job, files);
    invocation_set(arena, invocation, VARIABLE_WANTS_INVOCATIONS, "1");
    invocation_set(arena, invocation, SETTING_PREFIX "TIMEOUT",
                   arena_printf(arena, "%" PRId64 "ms", timeout / MILLISECOND));
    invocation_set(arena, invocation, SETTING_PREFIX "RETRY_ON", "failure,error,crash");
    invocation_set(arena, invocation, SETTING_PREFIX "ONLY", level != SANDBOX_NONE ? request->only : NULL);
    job->sandbox = (Sandbox){.level = level, .files = files};
    job->child.output = job->child.errors = files->output;
}

static bool is_test_program(Arena *arena, const char *word)
{
    const char *path = NULL;
    if (program_file_find(arena, getenv("PATH"), word, &path) != 0)
        return false;
    Executable program;
    Problem unwanted = {0};
    bool has_framework = false;
    const bool is_open = executable_open(&program, path, &unwanted);
    for (const LoadedFile *part = is_open ? program.first : NULL; part != NULL; part = part->next) {
        for (size_t i = 0; i < frameworks_count(); i++)
            has_framework |= framework_use_find(frameworks_at(i), part, &program, &(FrameworkUse){0});
    }
    executable_close(&program);
    return has_framework;
}

/* What a command builds in a sandbox is lost, and the sweep would then run the old programs. */
static bool builds_nothing(Arena *arena, char *const *words)
{
    if (strcmp(path_base_name(*words), "env") == 0) {
        while (*++words != NULL && strchr(*words, '=') != NULL)
            continue;
    }
    return *words != NULL && (driver_of_command(words) == DRIVER_CTEST ||
                              (strcmp(path_base_name(*words), "meson") == 0 &&
                               driver_find_word(words, "--no-rebuild") != NULL) ||
                              is_test_program(arena, *words));
}

/* Shards may share a folder and a machine. A test that runs without the others may delete real files. */
bool command_prefers_sandbox(Sweep *sweep)
{
    const SweepRequest *request = &sweep->request;
    return (request->shard_count > 1 ||
            (request->only != NULL && builds_nothing(&sweep->arena, request->command))) &&
           sandbox_best_level() == SANDBOX_FULL;
}

/* The lock lasts until the sweep closes its own descriptor. */
static bool await_other_shards(const Child *child)
{
    flock(*(const int *)child->context, LOCK_EX);
    return true;
}

void command_run(Sweep *sweep, const RunFolder *files, SandboxLevel level, void (*finish)(Job *job),
                 void *context)
{
    Job *job = run_folder_reset(files) ? job_new(sweep, JOB_OTHER, NULL) : NULL;
    if (job == NULL) {
        sweep->has_given_up = true;
        return;
    }
    command_prepare(job, files, level);
    job->activity = "running the command once";
    job->finish = finish;
    job->context = context;
    const int folder =
        sweep->request.shard_count > 1 && level == SANDBOX_NONE ? open(".", O_RDONLY | O_CLOEXEC) : -1;
    if (folder >= 0) {
        job->child.prepare = await_other_shards;
        job->child.context = &folder;
    }
    job_start(job);
    while (sweep->pool.running.count > 0)
        pool_wait(sweep);
    if (folder >= 0)
        close(folder);
}
