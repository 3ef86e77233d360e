#include "inspect/lib/event.h"

const char *attempt_result_name(AttemptResult result)
{
    static const char *const names[ATTEMPT_RESULT_COUNT] = {
        "not run", "skipped", "passed", "unfinished", "failure", "error", "crash", "timeout", "sanitizer"};
    return names[result];
}

EventPlace issue_place(const TestEvent *issue)
{
    VECTOR_EACH (frame, &issue->backtrace) {
        if (frame->file[0] != '\0')
            return *frame;
    }
    return (EventPlace){.function = "", .file = issue->file, .line = issue->line, .module = ""};
}
