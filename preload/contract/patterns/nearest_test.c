#include "preload/contract/patterns/nearest_test.h"

#include "preload/base/span.h"

#include <string.h>

enum { MOST_PATTERNS_TRIED = 4, LONGEST_COMPARED = 200 };

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Levenshtein's distance, in which a `*` of the glob stands for any text and a `?` for any byte. */
static size_t glob_distance(Span glob, Span name)
{
    const size_t columns = least(span_length(name), LONGEST_COMPARED);
    size_t cost[LONGEST_COMPARED + 1];
    for (size_t column = 0; column <= columns; column++)
        cost[column] = column;
    for (size_t row = 0; row < least(span_length(glob), LONGEST_COMPARED); row++) {
        const char letter = glob.start[row];
        const size_t step = letter == '*' ? 0 : 1;
        size_t diagonal = cost[0];
        cost[0] += step;
        for (size_t column = 1; column <= columns; column++) {
            const size_t changed = diagonal + (letter == name.start[column - 1] || letter == '?' ? 0 : 1);
            diagonal = cost[column];
            cost[column] = least(changed, least(cost[column], cost[column - 1]) + step);
        }
    }
    return cost[columns];
}

/* Compares with every run of the ID's parts, since a mistaken pattern often has a part too many or too few.
 */
static size_t id_distance(Span glob, const char *id)
{
    size_t distance = SIZE_MAX;
    for (const char *start = id; start != NULL; start = strchr(start, '/')) {
        start += *start == '/';
        const char *end = start;
        do {
            end = strchrnul(end + (*end != '\0'), '/');
            distance = least(distance, glob_distance(glob, (Span){start, end}));
        } while (*end != '\0');
    }
    return distance;
}

size_t pattern_list_distance(const PatternList *list, const Subject *test)
{
    size_t distance = SIZE_MAX;
    for (size_t i = 0; i < least(pattern_list_count(list), MOST_PATTERNS_TRIED); i++) {
        Span glob = span_of(pattern_source(list, i));
        if (span_take_prefix(&glob, "bin:"))
            distance = least(distance, glob_distance(glob, span_of(test->program)));
        else if (!span_take_prefix(&glob, "file:"))
            distance = least(distance, id_distance(glob, test->id));
        else if (test->file != NULL)
            distance = least(distance, id_distance(glob, test->file));
    }
    return distance;
}
