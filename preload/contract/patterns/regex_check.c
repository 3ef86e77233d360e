/*
 * glibc writes every counted repeat out in full (`+` too), copies whatever can follow an anchor without
 * consuming text, and backtracks on back-references. So the expression is measured before regcomp sees it.
 */
#include "preload/contract/patterns/regex_check.h"

#include "preload/base/span.h"

#include <regex.h>
#include <string.h>

enum {
    LONGEST_REGEX = 1024,
    MOST_COUNTED = 64,
    LARGEST_SIZE = 2048,
    DEEPEST_GROUP = 16,
    MOST_EMPTY_FORKS = 8,
    WIDEST_WINDOW = 16
};

/* What a part of the expression amounts to, written out. */
typedef struct Shape {
    uint64_t size;
    uint64_t empty_forks; /* anchors, and choices between two ways to match nothing, along one path */
    bool can_be_empty;
    bool has_count;
    bool has_wildcard;
} Shape;

typedef struct Scanner {
    Span rest;
    unsigned depth;
    uint64_t counted; /* the counts in braces, added up */
    bool has_gap;     /* a repeat of something that matches nearly any character has been seen */
    uint64_t window;  /* such characters since, written out; the matcher's states can double with each */
    const char *problem;
} Scanner;

static Shape scan_alternatives(Scanner *scanner);

static void skip_set(Span *rest)
{
    span_take_prefix(rest, "^");
    span_take_prefix(rest, "]");
    while (!span_is_empty(*rest) && !span_take_prefix(rest, "]")) {
        if (*rest->start++ == '[' && !span_is_empty(*rest) && strchr(":.=", *rest->start) != NULL) {
            const char closing[] = {*rest->start, ']', '\0'};
            const char *end = strstr(rest->start + 1, closing);
            rest->start = end == NULL ? rest->end : end + 2;
        }
    }
}

static Shape scan_atom(Scanner *scanner)
{
    static const Shape anchor = {.size = 1, .empty_forks = 1, .can_be_empty = true};
    const char first = *scanner->rest.start++;
    bool is_wildcard = first == '.';
    if (first == '^' || first == '$')
        return anchor;
    if (first == '(' && scanner->depth == DEEPEST_GROUP) {
        scanner->problem = "its groups are nested more than 16 deep";
    } else if (first == '(') {
        scanner->depth++;
        Shape group = scan_alternatives(scanner);
        scanner->depth--;
        span_take_prefix(&scanner->rest, ")");
        group.size++;
        return group;
    } else if (first == '[') {
        is_wildcard = *scanner->rest.start == '^';
        skip_set(&scanner->rest);
    } else if (first == '\\' && !span_is_empty(scanner->rest)) {
        const char escaped = *scanner->rest.start++;
        if (escaped >= '1' && escaped <= '9')
            scanner->problem = "back-references are not supported";
        else if (escaped == 'd' || escaped == 'D')
            scanner->problem = "\\d is Perl's, and would match the letter d; write [0-9]";
        else if (strchr("bB<>`'", escaped) != NULL)
            return anchor;
        is_wildcard = strchr("wWS", escaped) != NULL;
    }
    scanner->window += is_wildcard && scanner->has_gap;
    return (Shape){.size = 1, .has_wildcard = is_wildcard};
}

/* `window` is the scanner's, from before the part that is counted. */
static void scan_count(Scanner *scanner, Shape *shape, uint64_t window)
{
    Span bounds = span_take_until(&scanner->rest, '}');
    const Span lower = span_take_until(&bounds, ',');
    uint64_t least = 0;
    uint64_t most = 0;
    if ((!span_is_empty(lower) && !span_to_number(lower, &least)) ||
        (!span_is_empty(bounds) && !span_to_number(bounds, &most)))
        scanner->problem = "{ starts a count such as {2,5}; write \\{ for the character";
    else if (least > MOST_COUNTED - scanner->counted || most > MOST_COUNTED - scanner->counted)
        scanner->problem = "the counts in braces may add up to at most 64";
    else if (shape->has_count)
        scanner->problem = "counts in braces may not be nested";
    else {
        const uint64_t copies = most > least ? most : least + 1;
        scanner->counted += most > least ? most : least;
        *shape =
            (Shape){shape->size * copies, shape->empty_forks * copies, least == 0, true, shape->has_wildcard};
        scanner->window = window + (scanner->window - window) * (most > least ? most : least);
    }
}

static Shape scan_repeats(Scanner *scanner)
{
    const uint64_t window = scanner->window;
    Shape shape = scan_atom(scanner);
    while (scanner->problem == NULL && !span_is_empty(scanner->rest) &&
           strchr("*+?{", *scanner->rest.start) != NULL) {
        const char repeat = *scanner->rest.start++;
        scanner->has_gap |= shape.has_wildcard;
        if (repeat == '?') {
            shape.empty_forks += shape.can_be_empty;
            shape.can_be_empty = true;
        } else if (shape.can_be_empty) {
            scanner->problem = "it repeats something that can match nothing";
        } else if (repeat == '{') {
            scan_count(scanner, &shape, window);
        } else if (repeat == '+') {
            shape.size *= 2;
        } else {
            shape.can_be_empty = true;
        }
        if (shape.size > LARGEST_SIZE)
            scanner->problem = "it is too large once its repeats are written out";
    }
    return shape;
}

static Shape scan_sequence(Scanner *scanner)
{
    Shape sequence = {.can_be_empty = true};
    while (scanner->problem == NULL && !span_is_empty(scanner->rest) && *scanner->rest.start != '|' &&
           (*scanner->rest.start != ')' || scanner->depth == 0)) {
        const Shape next = scan_repeats(scanner);
        sequence.size += next.size;
        sequence.empty_forks += next.empty_forks;
        sequence.can_be_empty &= next.can_be_empty;
        sequence.has_count |= next.has_count;
        sequence.has_wildcard |= next.has_wildcard;
    }
    return sequence;
}

static Shape scan_alternatives(Scanner *scanner)
{
    const uint64_t window = scanner->window;
    Shape all = scan_sequence(scanner);
    while (scanner->problem == NULL && span_take_prefix(&scanner->rest, "|")) {
        const uint64_t widest = scanner->window;
        scanner->window = window;
        const Shape next = scan_sequence(scanner);
        scanner->window = scanner->window > widest ? scanner->window : widest;
        all.size += next.size;
        if (all.can_be_empty && next.can_be_empty)
            all.empty_forks += next.empty_forks + 1;
        else if (next.empty_forks > all.empty_forks)
            all.empty_forks = next.empty_forks;
        all.can_be_empty |= next.can_be_empty;
        all.has_count |= next.has_count;
        all.has_wildcard |= next.has_wildcard;
    }
    return all;
}

static const char *find_problem(const char *regex)
{
    Scanner scanner = {.rest = span_of(regex)};
    if (span_length(scanner.rest) > LONGEST_REGEX)
        return "it is longer than 1024 bytes";
    const Shape shape = scan_alternatives(&scanner);
    if (scanner.problem != NULL)
        return scanner.problem;
    if (shape.size > LARGEST_SIZE)
        return "it is too large once its repeats are written out";
    if (scanner.window > WIDEST_WINDOW)
        return "after a repeated wildcard such as .* there may be at most 16 more; write .* for .{20}";
    return shape.empty_forks > MOST_EMPTY_FORKS
               ? "it has more than 8 anchors and empty choices in one alternative"
               : NULL;
}

bool regex_is_acceptable(const char *regex, Text *cause)
{
    const char *problem = find_problem(regex);
    if (problem != NULL) {
        text_add(cause, problem);
        return false;
    }
    regex_t compiled;
    const int code = regcomp(&compiled, regex, REG_EXTENDED | REG_NOSUB);
    if (code == 0) {
        regfree(&compiled);
        return true;
    }
    char message[128];
    regerror(code, &compiled, message, sizeof message);
    text_add(cause, message);
    return false;
}
