#include "inspect/doctor/details.h"

#include "inspect/doctor/build_facts.h"
#include "inspect/doctor/checkup.h"
#include "inspect/doctor/trials.h"
#include "inspect/lib/display.h"
#include "preload/base/status.h"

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

static void say_program(const Executable *program, const char *path)
{
    const LoadedFile *part = program->first;
    Text machine = {0};
    describe_machine(&machine, &part->file);
    if (program->wrapper.program != NULL)
        say("wrapper:", "%s is a libtool script, which passes LD_PRELOAD on to the real program", path);
    say("program:", "%s (%s, %s)", part->file.path, text_string(&machine),
        is_shared_object(part)  ? "a shared object"
        : is_fully_static(part) ? "fully static"
                                : "dynamically linked");
    text_release(&machine);
}

static void say_frameworks(const Checkup *checkup, const Executable *program)
{
    if (checkup->uses.count == 0)
        say("framework:", "none found");
    for (size_t i = 0; i < checkup->uses.count; i++) {
        const FrameworkUse *use = &checkup->uses.items[i];
        const LoadedFile *part = use->part;
        const char *place = elf_file_is_open(&part->file) ? part->file.path : part->name;
        say("framework:", "%s %s", use->framework->name,
            use->version[0] != '\0' ? use->version : "(version not known)");
        if (!use->is_shared)
            say("linked:", "statically, into %s", part->requester == NULL ? "the program" : place);
        else if (part->requester == program->first)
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

static void say_facts(const Checkup *checkup, const Executable *program, const char *path)
{
    Binary binary;
    Problem problem = {0};
    Text debug_info = {0};
    Text sanitizers = {0};
    binary_init(&binary, &program->first->file);
    describe_debug_info(&debug_info, &binary, &problem);
    describe_sanitizers(&sanitizers, &binary);

    say_program(program, path);
    say_frameworks(checkup, program);
    say("debug info:", "%s", text_string(&debug_info));
    say("sanitizers:", "%s", text_string(&sanitizers));
    say_warnings(program, &binary.warning, &problem);
    text_release(&debug_info);
    text_release(&sanitizers);
    binary_deinit(&binary);
}

static void say_verdict(const Checkup *checkup)
{
    for (size_t i = 0; checkup->obstacle == NULL && i < checkup->uses.count; i++) {
        const FrameworkUse *use = &checkup->uses.items[i];
        say("hookable:", "yes, by %s %s", use->needs_patch ? "patching" : "interposing", use->runner);
    }
    if (checkup->obstacle == NULL)
        return;
    say("hookable:", "no: %s", checkup->obstacle);
    say("fix:", "%s", checkup->fix);
    if (checkup->other_fix != NULL)
        say("or:", "%s", checkup->other_fix);
}

void details_print_machine(void)
{
    static const struct {
        const char *label;
        const char *name;
        const char *consequence;
    } features[FEATURE_COUNT] = {
        [FEATURE_SNAPSHOTS] = {"snapshots:", "retrying from a snapshot",
                               "each attempt would start the program again"},
        [FEATURE_FILE_ROLLBACK] = {"rollback:", "REPEAT_ROLLBACK=files",
                                   "REPEAT_ROLLBACK=memory retries without it"},
        [FEATURE_IN_PLACE] = {"in place:", "restoring a hunt's attempts in place",
                              "hunts are slower without it"},
        [FEATURE_SANDBOX] = {"sandbox:", "REPEAT_SANDBOX", NULL},
    };
    for (Feature feature = 0; feature < FEATURE_COUNT; feature++) {
        Text why_not = {0};
        if (trial_run(feature, &why_not)) {
            say(features[feature].label, "%s works on this machine", features[feature].name);
        } else {
            if (features[feature].consequence != NULL)
                text_printf(&why_not, " (%s)", features[feature].consequence);
            say(features[feature].label, "%s does not work on this machine: %s", features[feature].name,
                text_string(&why_not));
        }
        text_release(&why_not);
    }
}

int details_print(const Executable *program, const char *path, bool as_json)
{
    (void)as_json;
    Checkup checkup;
    checkup_init(&checkup, program, path);
    say_facts(&checkup, program, path);
    say_verdict(&checkup);
    const int status = checkup.obstacle != NULL ? STATUS_FAILED : 0;
    checkup_deinit(&checkup);
    return status;
}
