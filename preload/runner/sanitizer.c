#include "preload/runner/sanitizer.h"

#include "preload/base/plain.h"
#include "preload/hooking/framework_hooks.h"
#include "preload/hooking/hooks.h"
#include "preload/runner/adapter.h"

INTERPOSED const char *__asan_default_options(void);

static void (*print_summary)(const char *summary);

/* gcc's ASan would refuse to start, because it is not the first library. */
__attribute__((no_sanitize("address"))) const char *__asan_default_options(void)
{
    return "verify_asan_link_order=0";
}

static void on_summary(const char *summary)
{
    const char *words = plain_after(summary, "SUMMARY: ");
    if (words == NULL)
        words = summary;
    /* TSan lets the program go on and fails it at exit. The others end it, or do not fail it at all. */
    step_note_message(words, plain_after(words, "ThreadSanitizer") != NULL);
    print_summary(summary);
}

void sanitizer_listen(void)
{
    hooks_place(HOOK_SANITIZER, &(Hook){"__sanitizer_report_error_summary", (Code)on_summary, &print_summary},
                1);
}
