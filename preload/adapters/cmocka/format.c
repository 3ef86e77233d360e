#include "preload/adapters/cmocka/format.h"

#include "preload/adapters/cmocka/api.h"
#include "preload/base/keep_errno.h"
#include "preload/base/plain.h"
#include "preload/runner/adapter.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define VARIABLE "CMOCKA_MESSAGE_OUTPUT"
#define UNCHOSEN UINT32_MAX

/* 1.x writes nothing in a format that it does not know. */
enum { FORMAT_COUNT = 4, NO_FORMAT_IN_1 = 99, LONGEST_LIST_IN_2 = 32 };

static uint32_t noted_choice = UNCHOSEN;

void format_note_choice(uint32_t output)
{
    noted_choice = output;
}

static uint32_t choice(void)
{
    const uint32_t *stored = cmocka_symbols[CMOCKA_OUTPUT].address;
    const uint32_t chosen = stored != NULL ? *stored : noted_choice;
    return chosen == UNCHOSEN && !cmocka_is_version_2() ? 0 : chosen;
}

static void choose(uint32_t output)
{
    void (*setter)(uint32_t) = (void (*)(uint32_t))cmocka_symbols[CMOCKA_SET_OUTPUT].address;
    uint32_t *stored = cmocka_symbols[CMOCKA_OUTPUT].address;
    if (stored != NULL)
        *stored = output;
    else if (setter != NULL)
        setter(output);
    noted_choice = output;
}

static unsigned format_named(const char *word, size_t length)
{
    static const char *const words[FORMAT_COUNT] = {"STDOUT", "SUBUNIT", "TAP", "XML"};
    for (unsigned i = 0; i < FORMAT_COUNT; i++) {
        if (strlen(words[i]) == length && strncasecmp(word, words[i], length) == 0)
            return 1U << i;
    }
    return cmocka_is_version_2() && length == strlen("STANDARD") && strncasecmp(word, "STANDARD", length) == 0
               ? FORMAT_PLAIN
               : 0;
}

static unsigned formats_listed(const char *list)
{
    unsigned formats = 0;
    for (size_t length = 0; *list != '\0'; list += length + (list[length] == ',')) {
        length = strcspn(list, ",");
        formats |= format_named(list, length);
    }
    return formats != 0 ? formats : FORMAT_PLAIN;
}

unsigned format_in_force(void)
{
    const char *value = getenv(VARIABLE);
    if (value == NULL)
        value = "";
    if (cmocka_is_version_2())
        return choice() != UNCHOSEN ? choice()
                                    : formats_listed(strlen(value) <= LONGEST_LIST_IN_2 ? value : "");
    const unsigned named = format_named(value, strlen(value));
    return named != 0 ? named : choice() < FORMAT_COUNT ? 1U << choice() : 0;
}

bool format_is_for_machines(void)
{
    const unsigned formats = format_in_force();
    return (formats & (FORMAT_TAP | FORMAT_SUBUNIT)) != 0 ||
           ((formats & FORMAT_XML) != 0 && getenv("CMOCKA_XML_FILE") == NULL);
}

void format_announce_file(const char *group)
{
    const char *name = getenv("CMOCKA_XML_FILE");
    if (name == NULL || (format_in_force() & FORMAT_XML) == 0)
        return;
    KEEP_ERRNO;
    Text path = {0};
    char folder[PATH_MAX];
    if (name[0] != '/' && getcwd(folder, sizeof folder) != NULL)
        text_printf(&path, "%s/", folder);
    for (const char *mark = NULL; (mark = strstr(name, "%g")) != NULL; name = mark + strlen("%g"))
        text_printf(&path, "%.*s%s", (int)(mark - name), name, group);
    text_add(&path, name);
    runner_note_report_file(text_string(&path));
    text_release(&path);
}

/* Puts `replacement` in the place of the variable's entry, and returns that. */
static char *swap_variable(char *replacement)
{
    for (char **entry = environ; entry != NULL && *entry != NULL; entry++) {
        if (plain_after(*entry, VARIABLE "=") != NULL) {
            char *replaced = *entry;
            *entry = replacement;
            return replaced;
        }
    }
    return NULL;
}

FormatLimit format_limit(unsigned formats)
{
    static char unknown[] = VARIABLE "=";
    const unsigned in_force = format_in_force();
    FormatLimit limit = {.is_set = (in_force & ~formats) != 0,
                         .choice = cmocka_is_version_2() ? in_force : choice()};
    if (limit.is_set && cmocka_is_version_2()) {
        choose(in_force & formats);
    } else if (limit.is_set) {
        choose(NO_FORMAT_IN_1);
        limit.variable = swap_variable(unknown);
    }
    return limit;
}

void format_restore(FormatLimit limit)
{
    if (limit.is_set)
        choose(limit.choice);
    if (limit.variable != NULL)
        swap_variable(limit.variable);
}
