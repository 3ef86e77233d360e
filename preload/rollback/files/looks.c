#include "preload/rollback/files/looks.h"

#include "preload/hooking/hooks.h"
#include "preload/hooking/module.h"
#include "preload/ipc/session.h"
#include "preload/linux/handles.h"
#include "preload/rollback/files/journal.h"

#include <stdio.h>
#include <sys/sysmacros.h>

static void note_descriptor(int descriptor)
{
    struct stat status;
    if (fstat(descriptor, &status) != 0)
        return;
    look_note((S_ISDIR(status.st_mode) ? look_into_folder : look_at_file)(status_identity(&status)));
}

static void note_failure(const Call *call)
{
    if (call->error == ENOENT && call_path(call) != NULL)
        look_note(look_for_name(call_path(call)));
}

long looks_record_open(Call *call)
{
    const long result = call_pass(call);
    if (hook_caller_is_library(hook_caller(call->caller)))
        return result;
    if ((int)result >= 0)
        note_descriptor((int)result);
    else
        note_failure(call);
    return result;
}

/* A module's code lies before its dynamic section. */
static bool is_in_libc(uintptr_t address)
{
    const Module *libc = module_libc();
    return address >= libc->l_addr && address < (uintptr_t)libc->l_ld;
}

/* The tools that a test starts ask about their output without caring what is in it. */
static bool is_output_of_tool(int descriptor)
{
    return descriptor <= STDERR_FILENO && session.shared == NULL;
}

/* So does stdio, about each file that it writes. */
static bool is_asked_by_program(const Call *call, int descriptor)
{
    const void *caller = hook_caller(call->caller);
    return journal->has_logs && !is_output_of_tool(descriptor) && !hook_caller_is_library(caller) &&
           !is_in_libc((uintptr_t)caller);
}

static FileIdentity identity_in_result(const Call *call)
{
    if (call->shape->kind == CALL_STAT)
        return status_identity((const struct stat *)call_value(call));
    const struct statx *status = (const struct statx *)call_value(call);
    return (FileIdentity){makedev(status->stx_dev_major, status->stx_dev_minor), status->stx_ino};
}

long looks_record(Call *call)
{
    const long result = call_pass(call);
    const CallKind kind = call->shape->kind;
    const char *path = call_path(call);
    if (kind == CALL_TELL) {
        const int descriptor = journal->has_logs ? fileno_unlocked((FILE *)call_value(call)) : -1;
        if (descriptor >= 0 && !is_output_of_tool(descriptor))
            note_descriptor(descriptor);
    } else if (kind == CALL_SEEK) {
        if (is_asked_by_program(call, call_folder(call)))
            note_descriptor(call_folder(call));
    } else if (hook_caller_is_library(hook_caller(call->caller))) {
        return result;
    } else if ((int)result < 0) {
        note_failure(call);
    } else if (kind == CALL_ACCESS) {
        look_note(look_for_name(path));
    } else if ((path != NULL && path[0] != '\0') || is_asked_by_program(call, call_folder(call))) {
        look_note(look_at_file(identity_in_result(call)));
    }
    return result;
}
