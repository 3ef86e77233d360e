/*
 * Each pattern becomes a few clauses, any of which may match. Clauses without wildcards go into a hash table
 * and the subject's names are looked up in it, so a list of thousands of IDs costs no more than a list of
 * one.
 */
#include "preload/contract/patterns/pattern.h"

#include "preload/base/table.h"
#include "preload/base/vector.h"
#include "preload/contract/patterns/glob.h"
#include "preload/contract/patterns/test_id.h"

#include <string.h>

enum { LARGEST_SPELLED_SET = 32, MOST_KEY_PIECES = 8 };

typedef enum Target {
    TARGET_PART,   /* each part of the ID */
    TARGET_PATH,   /* the ID and its leading parts */
    TARGET_EXACT,  /* the whole ID */
    TARGET_PASTED, /* the whole ID, against the list as it was written: commas and all */
    TARGET_PROGRAM,
    TARGET_FILE,
} Target;

typedef struct Clause Clause;
struct Clause {
    Target target;
    bool is_glob;
    Span text;    /* for TARGET_PASTED only a key, and the rest of the list follows it */
    size_t owner; /* the pattern, or in a joined list the list, that it came from */
    const Clause *next;
};

struct PatternList {
    Vector(const char *) sources;
    size_t program_count;
    bool needs_files;
    Vector(Clause) clauses;
    Table(Clause) literals; /* those with one key are linked */
    const Clause *globs;
};

typedef struct PatternSearch {
    const PatternList *list;
    /* Returns true to end the search. */
    bool (*found)(void *context, size_t owner);
    void *context;
} PatternSearch;

static Key key_of_clause(Target target, Span text)
{
    return key_mix(key_of_bytes(text.start, span_length(text)), target);
}

static void build_index(Arena *arena, PatternList *list)
{
    table_reserve_in(arena, &list->literals, list->clauses.count);
    VECTOR_EACH (clause, &list->clauses) {
        const Key key = key_of_clause(clause->target, clause->text);
        Clause *first = clause->is_glob ? NULL : table_find(&list->literals, key);
        clause->next = clause->is_glob ? list->globs : first != NULL ? first->next : NULL;
        if (clause->is_glob)
            list->globs = clause;
        else if (first != NULL)
            first->next = clause;
        else
            table_add(&list->literals, key, clause);
    }
}

static void add_clause(Arena *arena, PatternList *list, Target target, bool is_glob, Span text)
{
    vector_add_in(arena, &list->clauses, (Clause){target, is_glob, text, list->sources.count, NULL});
    /* A report knows a test without a framework only by its ID, and a pattern may spell out its command line.
     */
    const char *space = memchr(text.start, ' ', span_length(text));
    if (space != NULL && !is_glob &&
        (target == TARGET_EXACT || target == TARGET_PART || target == TARGET_PATH)) {
        const char *line = arena_copy(arena, text.start, span_length(text));
        add_clause(arena, list, TARGET_EXACT, false,
                   span_of(id_of_command_line(arena, line, (size_t)(space - text.start))));
    }
}

/* The members of the set that `wildcard` opens, if it is the only wildcard and merely lists them. Else empty.
 */
static Span only_plain_set(const char *wildcard, const char *end)
{
    const Span none = {end, end};
    const Span members = {wildcard + 1, glob_find_unescaped((Span){wildcard, end}, "]")};
    if (*wildcard != '[' || members.end == end || span_length(members) > LARGEST_SPELLED_SET ||
        *members.start == '!' || *members.start == '^' ||
        glob_find_unescaped((Span){members.start, end}, "*?[") < end)
        return none;
    for (const char *member = members.start; member < members.end; member++) {
        if ((unsigned char)*member >= 0x80 || (*member == '-' && member > members.start))
            return none;
    }
    return members;
}

/* `name[12]` is itself, `name1` or `name2`. Spelled out, a long list of loop indexes needs no globs. */
static void spell_out_set(Arena *arena, PatternList *list, Target target, Span source, Span members)
{
    add_clause(arena, list, target, false, source);
    for (const char *member = members.start; member < members.end; member++) {
        char *const spelled = arena_alloc(arena, span_length(source), 1);
        char *end = mempcpy(spelled, source.start, (size_t)(members.start - 1 - source.start));
        *end++ = *member;
        end = mempcpy(end, members.end + 1, (size_t)(source.end - members.end - 1));
        add_clause(arena, list, target, false, (Span){spelled, end});
    }
}

static bool add_glob(Arena *arena, PatternList *list, Target target, Span source, Text *error)
{
    const char *wildcard = glob_find_unescaped(source, "*?[");
    const bool has_escapes = memchr(source.start, '\\', span_length(source)) != NULL;
    if (wildcard == source.end) {
        add_clause(arena, list, target, false, has_escapes ? span_of(glob_unescape(arena, source)) : source);
        return true;
    }
    const Span members = only_plain_set(wildcard, source.end);
    if (!has_escapes && !span_is_empty(members)) {
        spell_out_set(arena, list, target, source, members);
        return true;
    }
    if (span_length(source) > LONGEST_GLOB) {
        text_printf(error, "a pattern with wildcards may have at most %d bytes", LONGEST_GLOB);
        return false;
    }
    add_clause(arena, list, target, true, span_of(glob_compile(arena, source, BRACKETS_ARE_SETS)));
    if (glob_find_unescaped(source, "[") < source.end)
        add_clause(arena, list, target, true, span_of(glob_compile(arena, source, BRACKETS_ARE_TEXT)));
    return true;
}

static bool add_prefixed_glob(Arena *arena, PatternList *list, Target target, Span glob, Text *error)
{
    glob = span_trim(glob);
    if (target == TARGET_FILE)
        span_take_prefix(&glob, "./");
    if (span_is_empty(glob)) {
        text_printf(error, "%s needs a glob after it", target == TARGET_FILE ? "file:" : "bin:");
        return false;
    }
    if (target == TARGET_PROGRAM && memchr(glob.start, '/', span_length(glob)) != NULL) {
        text_add(error, "bin: takes a program's file name, without folders");
        return false;
    }
    list->needs_files |= target == TARGET_FILE;
    list->program_count += target == TARGET_PROGRAM;
    return add_glob(arena, list, target, glob, error);
}

/*
 * The start of `text` by which a pasted ID is looked up: its first pieces between commas, at most `pieces`.
 * One with a slash starts a key, and any later one with a slash is likely to be the next ID.
 */
static Span pasted_key(Span text, size_t pieces)
{
    Span key = span_take_until(&text, ',');
    const bool may_go_on = memchr(key.start, '/', span_length(key)) != NULL;
    for (size_t taken = 1; may_go_on && taken < pieces && !span_is_empty(text); taken++) {
        const Span piece = span_take_until(&text, ',');
        if (span_is_empty(span_trim(piece)) || memchr(piece.start, '/', span_length(piece)) != NULL)
            break;
        key.end = piece.end;
    }
    return span_trim(key);
}

/* Where an ID with commas ends cannot be told from the list, so there is a clause for each likely end. */
static void add_pasted(Arena *arena, PatternList *list, Span rest_of_list)
{
    const char *previous_end = NULL;
    for (size_t pieces = 1; pieces <= MOST_KEY_PIECES; pieces++) {
        const Span key = pasted_key(rest_of_list, pieces);
        if (key.end == previous_end)
            return;
        add_clause(arena, list, TARGET_PASTED, false, key);
        previous_end = key.end;
    }
}

/* GoogleTest writes `Suite.Test` for the ID `Suite/Test`. */
static bool add_dotted_spelling(Arena *arena, PatternList *list, Span source, Text *error)
{
    const char *dot = memchr(source.start, '.', span_length(source));
    if (dot == NULL || dot == source.start || dot + 1 == source.end ||
        dot != memrchr(source.start, '.', span_length(source)))
        return true;
    char *path = arena_copy(arena, source.start, span_length(source));
    path[dot - source.start] = '/';
    return add_glob(arena, list, TARGET_PATH, span_of(path), error);
}

static bool add_pattern(Arena *arena, PatternList *list, Span source, Text *error)
{
    if (span_take_prefix(&source, "bin:"))
        return add_prefixed_glob(arena, list, TARGET_PROGRAM, source, error);
    if (span_take_prefix(&source, "file:"))
        return add_prefixed_glob(arena, list, TARGET_FILE, source, error);
    if (span_take_prefix(&source, "=")) {
        add_clause(arena, list, TARGET_EXACT, false, span_of(glob_unescape(arena, span_trim(source))));
        return true;
    }
    if (!add_dotted_spelling(arena, list, source, error))
        return false;
    if (memchr(source.start, '/', span_length(source)) == NULL)
        return add_glob(arena, list, TARGET_PART, source, error);
    /* `cache/` means the suite, as it would mean the folder. */
    if (source.end[-1] == '/' && span_length(source) > 1)
        source.end--;
    return add_glob(arena, list, TARGET_PATH, source, error);
}

/* Trims the spaces around a pattern, but not one that a backslash keeps. */
static Span trim_pattern(Span written)
{
    Span trimmed = span_trim(written);
    const char *backslashes = trimmed.end;
    while (backslashes > trimmed.start && backslashes[-1] == '\\')
        backslashes--;
    if ((trimmed.end - backslashes) % 2 == 1 && trimmed.end < written.end)
        trimmed.end++;
    return trimmed;
}

const PatternList *pattern_list_parse(Arena *arena, const char *source, Text *error)
{
    if (strlen(source) > LONGEST_PATTERN_LIST) {
        text_add(error, "a pattern list may have at most 1 MiB");
        return NULL;
    }
    PatternList *list = arena_alloc(arena, 1, sizeof *list);
    for (Span rest = span_of(arena_string(arena, source)); !span_is_empty(rest);) {
        const char *comma = glob_find_unescaped(rest, ",");
        const Span pattern = trim_pattern((Span){rest.start, comma});
        rest.start = comma < rest.end ? comma + 1 : comma;
        if (span_is_empty(pattern))
            continue;
        add_pasted(arena, list, (Span){pattern.start, rest.end});
        if (!add_pattern(arena, list, pattern, error))
            return NULL;
        vector_add_in(arena, &list->sources, arena_copy(arena, pattern.start, span_length(pattern)));
    }
    if (list->sources.count == 0) {
        text_add(error, "it holds no pattern");
        return NULL;
    }
    build_index(arena, list);
    return list;
}

const PatternList *pattern_list_join(Arena *arena, const PatternList *const *lists, size_t count)
{
    PatternList *joined = arena_alloc(arena, 1, sizeof *joined);
    for (size_t i = 0; i < count; i++) {
        joined->needs_files |= lists[i]->needs_files;
        VECTOR_EACH (clause, &lists[i]->clauses)
            vector_add_in(arena, &joined->clauses, *clause)->owner = i;
    }
    build_index(arena, joined);
    return joined;
}

/* Whether the list, from this clause on, goes on with all of `id` and then ends or has a comma. */
static bool is_pasted_at(const Clause *clause, Span id)
{
    if (strncmp(clause->text.start, id.start, span_length(id)) != 0)
        return false;
    const char *after = clause->text.start + span_length(id);
    while (is_blank(*after))
        after++;
    return *after == '\0' || *after == ',';
}

static bool look_up(const PatternSearch *search, Target target, Span name)
{
    const Span key = target == TARGET_PASTED ? pasted_key(name, MOST_KEY_PIECES) : name;
    for (const Clause *clause = table_find(&search->list->literals, key_of_clause(target, key));
         clause != NULL; clause = clause->next) {
        if (clause->target == target && span_length(clause->text) == span_length(key) &&
            memcmp(clause->text.start, key.start, span_length(key)) == 0 &&
            (target != TARGET_PASTED || is_pasted_at(clause, name)) &&
            search->found(search->context, clause->owner))
            return true;
    }
    return false;
}

static bool try_globs(const PatternSearch *search, Target target, Span name)
{
    for (const Clause *clause = search->list->globs; clause != NULL; clause = clause->next) {
        if (clause->target == target && glob_matches(clause->text.start, name, target == TARGET_PATH) &&
            search->found(search->context, clause->owner))
            return true;
    }
    return false;
}

static bool try_name(const PatternSearch *search, Target target, Span name)
{
    return look_up(search, target, name) || try_globs(search, target, name);
}

/* Tries the whole ID and its last part, which starts at `last_part`. */
static bool try_ending(const PatternSearch *search, Span id, const char *last_part)
{
    return try_name(search, TARGET_PART, (Span){last_part, id.end}) || try_name(search, TARGET_PATH, id) ||
           look_up(search, TARGET_PASTED, span_trim(id));
}

static bool try_id(const PatternSearch *search, const char *id)
{
    const char *part = id;
    for (const char *slash = strchr(part, '/'); slash != NULL; slash = strchr(part, '/')) {
        if (try_name(search, TARGET_PART, (Span){part, slash}) ||
            look_up(search, TARGET_PATH, (Span){id, slash}))
            return true;
        part = slash + 1;
    }
    const Span whole = span_of(id);
    const Span first_use = id_without_use(whole);
    const Span bare = id_without_index(first_use);
    return look_up(search, TARGET_EXACT, whole) || try_ending(search, whole, part) ||
           (first_use.end < whole.end && try_ending(search, first_use, part)) ||
           (bare.end < first_use.end && try_ending(search, bare, part));
}

/* Reports show each byte that is not UTF-8 as U+FFFD, and an ID copied from one must still match. */
static bool try_id_as_reported(const PatternSearch *search, const char *id)
{
    Text reported = {0};
    const char *copied = id;
    for (Span rest = span_of(id); !span_is_empty(rest);) {
        const size_t length = utf8_character_length(rest.start, span_length(rest));
        if (length == 0) {
            text_add_bytes(&reported, copied, (size_t)(rest.start - copied));
            text_add(&reported, "\xEF\xBF\xBD");
            copied = ++rest.start;
        }
        rest.start += length;
    }
    if (copied == id)
        return false;
    text_add(&reported, copied);
    const bool ended = try_id(search, text_string(&reported));
    text_release(&reported);
    return ended;
}

static bool try_spellings(const PatternSearch *search, const char *id)
{
    return id != NULL && (try_id(search, id) || try_id_as_reported(search, id));
}

/* The path, and each of its trailing parts down to the base name. */
static bool try_file(const PatternSearch *search, const char *path)
{
    for (Span rest = span_of(path); !span_is_empty(rest); span_take_until(&rest, '/')) {
        if (try_name(search, TARGET_FILE, rest))
            return true;
    }
    return false;
}

static bool run_search(const PatternSearch *search, const Subject *subject)
{
    return (subject->program != NULL && try_name(search, TARGET_PROGRAM, span_of(subject->program))) ||
           try_spellings(search, subject->id) || try_spellings(search, subject->command_line) ||
           (subject->file != NULL && search->list->needs_files && try_file(search, subject->file));
}

/* `context` points to the index wanted, or is NULL when any will do. */
static bool is_wanted(void *context, size_t owner)
{
    return context == NULL || *(const size_t *)context == owner;
}

bool pattern_list_matches(const PatternList *list, const Subject *subject)
{
    return list != NULL && run_search(&(PatternSearch){list, is_wanted, NULL}, subject);
}

bool pattern_matches(const PatternList *list, size_t index, const Subject *subject)
{
    return run_search(&(PatternSearch){list, is_wanted, &index}, subject);
}

typedef struct Visitor {
    void (*visit)(void *context, size_t position);
    void *context;
} Visitor;

static bool visit_and_go_on(void *context, size_t owner)
{
    const Visitor *visitor = context;
    visitor->visit(visitor->context, owner);
    return false;
}

void pattern_list_each_match(const PatternList *joined, const Subject *subject,
                             void (*visit)(void *context, size_t position), void *context)
{
    run_search(&(PatternSearch){joined, visit_and_go_on, &(Visitor){visit, context}}, subject);
}

bool pattern_list_needs_files(const PatternList *list)
{
    return list != NULL && list->needs_files;
}

bool pattern_list_names_only_programs(const PatternList *list)
{
    return list->program_count == list->sources.count;
}

size_t pattern_list_count(const PatternList *list)
{
    return list == NULL ? 0 : list->sources.count;
}

const char *pattern_source(const PatternList *list, size_t index)
{
    return list->sources.items[index];
}

/* Writes a test ID as an exact pattern. */

/* A rules file gives some typographic spaces and quotes a meaning, and an editor hides others. */
static bool is_typographic(const char *character)
{
    return strncmp(character, "\xC2\xA0", 2) == 0 || strncmp(character, "\xE2\x80", 2) == 0 ||
           strncmp(character, "\xEF\xBB\xBF", 3) == 0;
}

void pattern_add_literal(Text *list, const char *id)
{
    const Span whole = span_of(id);
    Span name = id_without_index(id_without_use(whole));
    /* The endings are left readable, unless a space before `#` would turn one into a comment. */
    if (!span_is_empty(name) && name.end[-1] == ' ')
        name = whole;

    text_add(list, "=");
    for (const char *at = name.start; at < name.end;) {
        const size_t length = utf8_character_length(at, (size_t)(name.end - at));
        const bool is_outer_space = *at == ' ' && (at == whole.start || at + 1 == whole.end);
        if (length == 0 || (unsigned char)*at < ' ' || *at == '\x7f' || is_outer_space ||
            is_typographic(at) || strchr(",\"'", *at) != NULL) {
            text_printf(list, "\\x%02x", (unsigned char)*at++);
            continue;
        }
        if (strchr("\\[];#", *at) != NULL)
            text_add(list, "\\");
        text_add_bytes(list, at, length);
        at += length;
    }
    text_add(list, name.end);
}
