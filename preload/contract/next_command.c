#include "preload/contract/next_command.h"

void command_add_folder(Text *command, const char *folder)
{
    text_add(command, "cd ");
    text_add_shell_word(command, folder);
    text_add(command, " && ");
}

void command_add_variable(Text *command, Span name, const char *value)
{
    if (span_is_empty(name) || is_digit(*name.start))
        return;
    for (const char *at = name.start; at < name.end; at++) {
        if (*at != '_' && !is_digit(*at) && ascii_lower(*at) == ascii_upper(*at))
            return;
    }
    text_add_bytes(command, name.start, span_length(name));
    text_add(command, "=");
    text_add_shell_word(command, value);
    text_add(command, " ");
}

void command_add_next(Text *command, NextSubject subject, const char *name, const char *program)
{
    /* diagnose needs a test. For anything else, a hunt tells how often it fails. */
    if (subject == NEXT_FOR_TEST) {
        text_add(command, "repeat-inspect diagnose ");
        text_add_shell_word(command, name);
    } else {
        text_printf(command, "repeat-run --criteria EVERY --attempts 20%s",
                    subject == NEXT_FOR_PROGRAM ? " --scope process" : "");
    }
    text_add(command, " -- ");
    text_add_shell_word(command, program);
}
