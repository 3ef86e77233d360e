#include "preload/contract/settings/rules.h"

#include "preload/contract/settings/rules_line.h"
#include "preload/contract/settings/rules_text.h"
#include "preload/contract/settings/value.h"

#include <string.h>

enum { SECONDS_PER_DAY = 86400 };

typedef struct Parser {
    Arena *arena;
    const char *path;
    char *const *environment;
    Rules *rules;
    Text *error;
    bool failed;

    Span unread;
    Span line; /* trimmed */
    size_t line_number;
    size_t indentation;
    Text meant;
} Parser;

const Given *section_find(const Section *section, SettingKey key)
{
    for (size_t i = 0; i < section->givens.count; i++) {
        if (section->givens.items[i].key == key)
            return &section->givens.items[i];
    }
    return NULL;
}

const Given *section_past_expiry(const Section *section, time_t now)
{
    const Given *expires = section_find(section, SETTING_EXPIRES);
    const bool is_past =
        expires != NULL && !expires->is_other_word && now / SECONDS_PER_DAY > (time_t)expires->number;
    return is_past ? expires : NULL;
}

/* Returns the error, to which the caller adds the cause. */
static Text *fail(Parser *parser)
{
    parser->failed = true;
    text_printf(parser->error, "%s:%zu: ", parser->path, parser->line_number);
    return parser->error;
}

static bool is_fine(Parser *parser, const char *problem)
{
    if (problem != NULL) {
        text_printf(fail(parser), "%s: ", problem);
        text_add_excerpt(parser->error, parser->line);
    }
    return problem == NULL;
}

static Section *add_section(Parser *parser)
{
    return vector_add_in(parser->arena, parser->rules, (Section){0});
}

static void read_section(Parser *parser)
{
    text_truncate(&parser->meant, 0);
    if (!is_fine(parser, rules_line_section(parser->line, &parser->meant)))
        return;
    Section *section = add_section(parser);
    section->line = parser->line_number;
    section->name = arena_string(parser->arena, text_string(&parser->meant));
    Text cause = {0};
    section->patterns = pattern_list_parse(parser->arena, section->name, &cause);
    if (section->patterns == NULL) {
        text_printf(fail(parser), "the section name is not valid: %s: ", text_string(&cause));
        text_add_excerpt(parser->error, parser->line);
    }
    text_release(&cause);
}

/* Moves to the next line that is neither empty nor a comment. */
static bool next_line(Parser *parser)
{
    while (!span_is_empty(parser->unread)) {
        const Span whole = span_take_until(&parser->unread, '\n');
        parser->line = span_trim(whole);
        parser->line_number++;
        parser->indentation = (size_t)(parser->line.start - whole.start);
        if (!span_is_empty(parser->line) && *parser->line.start != ';' && *parser->line.start != '#')
            return true;
    }
    return false;
}

static bool looks_like_key_or_section(Span line)
{
    static const char name_characters[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_-";
    const Span name = {line.start, line.start + strspn(line.start, name_characters)};
    const char after = name.end[strspn(name.end, " \t")];
    if (span_is_empty(name))
        return after == '[';
    return after == '=' || (after == ':' && setting_find(name) != SETTING_COUNT);
}

/* A list that is empty so far or ends in a comma goes on in lines that are indented further than its key. */
static bool take_continuation(Parser *parser, size_t key_indentation)
{
    const Text *list = &parser->meant;
    Parser ahead = *parser;
    if ((list->length > 0 && list->bytes[list->length - 1] != ',') || !next_line(&ahead) ||
        ahead.indentation <= key_indentation || looks_like_key_or_section(ahead.line))
        return false;
    *parser = ahead;
    return true;
}

static bool read_value(Parser *parser, ValueKind kind, Span value)
{
    const bool is_list = kind == VALUE_PATTERNS || kind == VALUE_KEYWORDS;
    const size_t key_indentation = parser->indentation;
    text_truncate(&parser->meant, 0);
    while (is_fine(parser, rules_line_value(value, is_list, &parser->meant))) {
        if (!is_list || !take_continuation(parser, key_indentation))
            return true;
        value = parser->line;
    }
    return false;
}

static SettingKey read_key(Parser *parser, Span name)
{
    span_take_prefix(&name, SETTING_PREFIX);
    const SettingKey key = setting_find(name);
    if (key == SETTING_COUNT) {
        text_add(fail(parser), "unknown key \"");
        text_add_excerpt(parser->error, name);
        const SettingKey nearest = setting_nearest(name, REACH_ENVIRONMENT);
        if (nearest != SETTING_COUNT)
            text_printf(parser->error, "\"; did you mean %s?", setting_info(nearest)->name);
        else
            text_add(parser->error, "\"; man librepeat lists the keys");
    } else if (setting_info(key)->reach == REACH_ENVIRONMENT) {
        text_printf(fail(parser), "%s cannot be set in a rules file", setting_info(key)->name);
    }
    return key;
}

/* A relative path starts from the file's folder, since each test program may run in another. */
static const char *keep_text(Parser *parser, ValueKind kind)
{
    const char *text = text_string(&parser->meant);
    const bool is_relative = kind == VALUE_PATH && *text != '/' && !path_is_none(text);
    const size_t folder = is_relative ? (size_t)(path_base_name(parser->path) - parser->path) : 0;
    char *kept = arena_alloc(parser->arena, folder + parser->meant.length + 1, 1);
    memcpy(mempcpy(kept, parser->path, folder), text, parser->meant.length);
    return kept;
}

static bool is_for_whole_program(const Given *given)
{
    return setting_info(given->key)->reach == REACH_PROGRAM ||
           (given->key == SETTING_SCOPE && given->number == SCOPE_PROCESS);
}

static void add_given(Parser *parser, Given *given)
{
    Section *section = &parser->rules->items[parser->rules->count - 1];
    const Given *earlier = section_find(section, given->key);
    const char *name = setting_info(given->key)->name;
    if (!value_parse(parser->arena, given, parser->environment, parser->error)) {
        parser->failed = true;
    } else if (earlier != NULL) {
        text_printf(fail(parser), "%s is already set on line %zu", name, earlier->line);
    } else if (given->key == SETTING_QUARANTINE && section->patterns == NULL) {
        text_add(fail(parser), "quarantine belongs in a section that names the tests to leave out or mute");
    } else if (is_for_whole_program(given) && section->patterns != NULL &&
               !pattern_list_names_only_programs(section->patterns)) {
        text_printf(fail(parser),
                    "%s%s applies to a whole program; put it before the first section, or in one "
                    "made only of bin: patterns",
                    name, given->key == SETTING_SCOPE ? " = process" : "");
    } else {
        vector_add_in(parser->arena, &section->givens, *given);
    }
}

/* The first `=` or `:`, unless a comment comes before it. */
static const char *find_separator(Span line)
{
    for (const char *at = line.start; at < line.end; at++) {
        if (*at == '=' || *at == ':')
            return at;
        if (*at == ';' && is_blank(at[-1]))
            break;
    }
    return NULL;
}

static void read_setting(Parser *parser)
{
    const char *separator = find_separator(parser->line);
    if (separator == NULL) {
        is_fine(parser, "expected key = value, [section] or a comment");
        return;
    }
    const Span name = span_trim((Span){parser->line.start, separator});
    Given given = {.key = read_key(parser, name), .file = parser->path, .line = parser->line_number};
    if (parser->failed)
        return;
    const ValueKind kind = setting_info(given.key)->kind;
    if (read_value(parser, kind, (Span){separator + 1, parser->line.end}) &&
        !span_is_empty(span_trim(span_of(text_string(&parser->meant))))) {
        given.text = keep_text(parser, kind);
        add_given(parser, &given);
    }
}

static void check_quarantines(Parser *parser)
{
    for (size_t i = 0; i < parser->rules->count && !parser->failed; i++) {
        const Section *section = &parser->rules->items[i];
        const Given *quarantine = section_find(section, SETTING_QUARANTINE);
        if (quarantine != NULL && quarantine->number != 0 && section_find(section, SETTING_REASON) == NULL) {
            parser->line_number = quarantine->line;
            text_add(fail(parser),
                     "quarantine needs a reason in the same section, such as reason = hangs on ARM");
        }
    }
}

bool rules_parse(Arena *arena, const char *path, Span bytes, char *const *environment, Rules *rules,
                 Text *error)
{
    const char *text = rules_text_decode(arena, path, bytes, error);
    if (text == NULL)
        return false;
    *rules = (Rules){0};
    Parser parser = {.arena = arena,
                     .path = path,
                     .environment = environment,
                     .rules = rules,
                     .error = error,
                     .unread = span_of(text)};
    add_section(&parser);
    while (!parser.failed && next_line(&parser)) {
        if (*parser.line.start == '[')
            read_section(&parser);
        else
            read_setting(&parser);
    }
    check_quarantines(&parser);
    text_release(&parser.meant);
    return !parser.failed;
}
