#include "inspect/commands.h"
#include "inspect/doctor/build_facts.h"
#include "inspect/executable/executable_command.h"
#include "inspect/executable/framework_use.h"
#include "inspect/input/terminal.h"
#include "preload/support/status.h"

#include <stdarg.h>
#include <sys/xattr.h>
#include <unistd.h>

static const char usage[] =
    "Usage: repeat-inspect doctor PROGRAM\n"
    "Say how PROGRAM was built and whether librepeat can hook it, without running it.\n"
    "The status is 0 if it can, 1 if it cannot, and 2 if PROGRAM cannot be read.\n";

typedef struct Examination {
    Arena arena;
    const Executable *program;
    Text word; /* The program as the user gave it, quoted for a shell. */
    FrameworkUse *uses;
    size_t use_count;
} Examination;

__attribute__((format(printf, 2, 3))) static void say(const char *label, const char *format, ...)
{
    Text text = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&text, format, arguments);
    va_end(arguments);
    printf("%-12s", label);
    terminal_put(stdout, text_string(&text));
    putchar('\n');
    text_release(&text);
}

static bool is_shared_object(const LoadedFile *part)
{
    return part->file.header.e_type == ET_DYN && !part->dynamic.is_executable &&
           elf_file_segment(&part->file, PT_INTERP) == NULL;
}

static bool is_static(const LoadedFile *part)
{
    return !is_shared_object(part) && elf_file_segment(&part->file, PT_INTERP) == NULL;
}

static void find_frameworks(Examination *examination)
{
    for (const LoadedFile *part = examination->program->first; part != NULL; part = part->next) {
        for (Framework framework = 0; framework < FRAMEWORK_COUNT; framework++) {
            examination->uses = arena_grow(&examination->arena, examination->uses, examination->use_count,
                                           sizeof(FrameworkUse));
            examination->use_count +=
                framework_use_find(framework, part, &examination->uses[examination->use_count]);
        }
    }
}

static void say_program(const Executable *program, const char *path)
{
    const LoadedFile *part = program->first;
    Text machine = {0};
    describe_machine(&machine, &part->file);
    if (program->wrapper.program != NULL)
        say("wrapper:", "%s is a libtool script, which passes LD_PRELOAD on to the real program", path);
    say("program:", "%s (%s, %s)", part->file.path, text_string(&machine),
        is_shared_object(part) ? "a shared object"
        : is_static(part)      ? "fully static"
                               : "dynamically linked");
    text_release(&machine);
}

static void say_frameworks(const Examination *examination)
{
    if (examination->use_count == 0)
        say("framework:", "none found");
    for (size_t i = 0; i < examination->use_count; i++) {
        const FrameworkUse *use = &examination->uses[i];
        const LoadedFile *part = use->part;
        const char *place = elf_file_is_open(&part->file) ? part->file.path : part->name;
        say("framework:", "%s %s", framework_name(use->framework),
            use->version[0] != '\0' ? use->version : "(version not known)");
        if (!use->is_shared)
            say("linked:", "statically, into %s", part->requester == NULL ? "the program" : place);
        else if (part->requester == examination->program->first)
            say("linked:", "as a shared library, %s", place);
        else
            say("linked:", "as a shared library, %s, through %s", place, part->requester->name);
    }
}

static void say_warnings(const Executable *program, const Problem *missing, const Problem *corrupt)
{
    if (problem_occurred(missing))
        say("warning:", "%s", missing->text);
    if (problem_occurred(corrupt))
        say("warning:", "%s", corrupt->text);
    for (const LoadedFile *part = program->first; part != NULL; part = part->next) {
        if (!elf_file_is_open(&part->file))
            say("warning:", "%s was not found, so it was not examined; set LD_LIBRARY_PATH as for a run",
                part->name);
    }
}

static void say_facts(const Examination *examination, const char *path)
{
    Binary binary;
    Problem problem = {0};
    Text debug_info = {0};
    Text sanitizers = {0};
    binary_init(&binary, &examination->program->first->file);
    describe_debug_info(&debug_info, &binary, &problem);
    describe_sanitizers(&sanitizers, &binary);

    say_program(examination->program, path);
    say_frameworks(examination);
    say("debug info:", "%s", text_string(&debug_info));
    say("sanitizers:", "%s", text_string(&sanitizers));
    say_warnings(examination->program, &binary.warning, &problem);
    text_release(&debug_info);
    text_release(&sanitizers);
    binary_deinit(&binary);
}

static int offer_process_scope(const Examination *examination, const char *label)
{
    say(label, "repeat the whole program (REPEAT_SCOPE=process): repeat-run --scope process %s",
        text_string(&examination->word));
    return STATUS_FAILED;
}

static void refuse_use(const FrameworkUse *use)
{
    const char *name = framework_name(use->framework);
    const char *path = use->part->file.path;
    if (use->obstacle == OBSTACLE_VERSION) {
        say("hookable:", "no: this release of %s is not one that librepeat knows", name);
        say("fix:", "link with %s %s", name,
            use->framework == FRAMEWORK_CHECK ? "0.10 to 0.15" : "1.1 to 2.0");
    } else if (use->obstacle == OBSTACLE_MACHINE) {
        say("hookable:", "no: %s is built into %s, and only x86-64 and AArch64 code can be patched", name,
            path);
        say("fix:", "link %s as a shared library", name);
    } else if (use->obstacle == OBSTACLE_STRIPPED) {
        say("hookable:", "no: %s is built into %s, which is stripped", name, path);
        say("fix:", "do not strip it: drop -s from its link command, or test before the strip step");
    } else if (use->obstacle == OBSTACLE_ALTERED) {
        say("hookable:", "no: %s is built into %s, where the compiler has rewritten %s", name, path,
            use->symbol);
        say("fix:", "compile %s on its own, without -flto", name);
    } else {
        say("hookable:", "no: %s is built into %s, whose symbol table lacks %s", name, path, use->symbol);
        say("fix:", "compile %s without -flto, and keep all symbols when linking", name);
    }
}

/* The loader sends all calls to the first copy that is exported. A copy that is not stays in use beside it.
 */
static bool refuse_second_copy(const FrameworkUse *first, const FrameworkUse *second)
{
    if (first->framework != second->framework || (first->is_exported && second->is_exported))
        return false;
    const char *name = framework_name(first->framework);
    say("hookable:", "no: %s and %s each hold a copy of %s", first->part->name, second->part->name, name);
    say("fix:", "link %s only once", name);
    return true;
}

static bool refuse_frameworks(const Examination *examination)
{
    for (size_t i = 0; i < examination->use_count; i++) {
        if (examination->uses[i].obstacle != OBSTACLE_NONE) {
            refuse_use(&examination->uses[i]);
            return true;
        }
        for (size_t earlier = 0; earlier < i; earlier++) {
            if (refuse_second_copy(&examination->uses[earlier], &examination->uses[i]))
                return true;
        }
    }
    return false;
}

/* The loader ignores LD_PRELOAD for a program that gains privileges. */
static bool refuse_privileges(const ElfFile *file)
{
    const struct stat *status = &file->status;
    const bool sets_user = (status->st_mode & S_ISUID) != 0 && status->st_uid != getuid();
    const bool sets_id = sets_user || ((status->st_mode & S_ISGID) != 0 && status->st_gid != getgid());
    if (!sets_id && getxattr(file->path, "security.capability", NULL, 0) <= 0)
        return false;
    Text word = {0};
    text_add_shell_word(&word, file->path);
    say("hookable:", "no: it %s, so the loader ignores LD_PRELOAD",
        sets_user ? "is set-uid"
        : sets_id ? "is set-gid"
                  : "has file capabilities");
    say("fix:", "%s %s", sets_id ? "chmod ug-s" : "setcap -r", text_string(&word));
    text_release(&word);
    return true;
}

static int say_verdict(const Examination *examination)
{
    const LoadedFile *program = examination->program->first;
    if (is_static(program)) {
        say("hookable:", "no: a fully static program loads no library");
        offer_process_scope(examination, "fix:");
        say("or:", "link it without -static");
        return STATUS_FAILED;
    }
    if (refuse_privileges(&program->file))
        return STATUS_FAILED;
    if (examination->use_count == 0) {
        say("hookable:", "no: it uses neither CMocka nor Check");
        return offer_process_scope(examination, "fix:");
    }
    if (refuse_frameworks(examination))
        return offer_process_scope(examination, "or:");
    for (size_t i = 0; i < examination->use_count; i++) {
        const FrameworkUse *use = &examination->uses[i];
        say("hookable:", "yes, by %s %s", use->needs_patch ? "patching" : "interposing", use->runner);
    }
    return 0;
}

static int examine(const Executable *program, const char *path, bool as_json)
{
    (void)as_json;
    Examination examination = {.program = program};
    /* A shell would look a bare name up in PATH. */
    text_add(&examination.word, path_base_name(path) == path ? "./" : "");
    text_add_shell_word(&examination.word, path);
    find_frameworks(&examination);
    say_facts(&examination, path);
    const int status = say_verdict(&examination);
    text_release(&examination.word);
    arena_release(&examination.arena);
    return status;
}

int command_doctor(int argc, char **argv)
{
    static const ExecutableCommand command = {.usage = usage, .examine = examine};
    return executable_command_run(&command, argc, argv);
}
