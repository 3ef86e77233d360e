#include "inspect/lib/options.h"

#include "inspect/lib/display.h"
#include "inspect/lib/paths.h"
#include "preload/base/span.h"
#include "preload/base/status.h"
#include "preload/contract/settings/setting_table.h"

#include <string.h>

OptionParser options_start(Arena *arena, const struct option *options, int argc, char **argv,
                           bool stops_at_operand)
{
    char **words =
        memcpy(arena_alloc(arena, (size_t)argc + 2, sizeof *words), argv, (size_t)argc * sizeof *words);
    optind = 0;
    return (OptionParser){.arena = arena,
                          .options = options,
                          .count = argc,
                          .words = words,
                          .stops_at_operand = stops_at_operand};
}

/* An option is spelled as freely as a key of a rules file: --max_delay is --max-delay. */
static char *usual_spelling(Arena *arena, const char *word)
{
    char *copy = arena_string(arena, word);
    for (char *at = copy; *at != '\0' && *at != '='; at++)
        *at = (char)(*at == '_' ? '-' : ascii_lower(*at));
    return copy;
}

static const struct option *find_exactly(const struct option *option, const char *name)
{
    while (option->name != NULL && strcmp(option->name, name) != 0)
        option++;
    return option->name != NULL ? option : NULL;
}

/* -j is --jobs, in each command that has that. */
static const char *long_spelling(const OptionParser *parser, const char *word)
{
    if (strncmp(word, "-j", 2) != 0 || find_exactly(parser->options, "jobs") == NULL)
        return word;
    const char *value = word + 2 + (word[2] == '=');
    return *value == '\0' ? "--jobs" : path_printf(parser->arena, "--jobs=%s", value);
}

const char *options_nearest(const OptionParser *parser)
{
    const Span name = span_of(parser->name + strspn(parser->name, "-"));
    Suggestion best = {0};
    for (const struct option *option = parser->options; option->name != NULL; option++)
        suggestion_offer(&best, name, option->name);
    return best.name;
}

int options_next(OptionParser *parser, Text *error)
{
    char **word = &parser->words[optind > 0 ? optind : 1];
    const char *written = long_spelling(parser, *word != NULL ? *word : "");
    const bool is_long = strncmp(written, "--", 2) == 0;
    if (is_long)
        *word = usual_spelling(parser->arena, written);
    const int found = getopt_long(parser->count, parser->words, parser->stops_at_operand ? "+:h" : "-:h",
                                  parser->options, NULL);
    parser->value = optarg;
    parser->rest = parser->words + optind;
    if (found == OPTIONS_END || found == OPTION_OPERAND)
        return found;

    /* Without a value that is attached to it, which may be secret. */
    parser->name = arena_copy(parser->arena, written, is_long ? strcspn(written, "=") : strlen("-x"));
    const struct option *option =
        is_long ? find_exactly(parser->options, usual_spelling(parser->arena, parser->name + 2)) : NULL;
    parser->is_unknown = option == NULL && strcmp(written, "-h") != 0;
    const bool took_an_option = optarg != NULL && optarg == word[1] && strncmp(optarg, "--", 2) == 0;
    if (parser->is_unknown && options_nearest(parser) != NULL)
        text_printf(error, "unknown option %s (did you mean --%s?)", parser->name, options_nearest(parser));
    else if (parser->is_unknown)
        text_printf(error, "unknown option %s", parser->name);
    else if (found == ':' || took_an_option)
        text_printf(error, "%s needs a value", parser->name);
    else if (found == '?')
        text_printf(error, "%s takes no value", parser->name);
    else
        return found;
    return OPTION_MISTAKE;
}

int options_answer(const char *usage, const Text *error)
{
    if (error->length == 0) {
        fputs(usage, stdout);
        return 0;
    }
    display_error(text_string(error), ONE_LINE);
    fprintf(stderr, "%.*s\nAdd --help for more.\n", (int)strcspn(usage, "\n"), usage);
    return STATUS_BAD_INPUT;
}
