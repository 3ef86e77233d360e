/*
 * A suite whose fault the environment lays out, with nothing left to chance.
 *
 *   TESTS     one letter for each test; a `|` ends the suite `early` and starts `late`:
 *             T the target, `a` and `b` leave their mark, `c` clears the mark of `a`, `f` leaves a file,
 *             `x` aborts, `h` hangs, `.` only counts itself
 *   FAILS_IF  conditions from `holds`, each perhaps after `!`, that must all hold for the target to fail
 *   FAILS_BY  abort, hang, skip or setup, in place of an assertion
 *   NAME      the others are called NAME and their position
 */
#include "../outside.h"
#include "suite.h"

#include <fcntl.h>
#include <sys/personality.h>
#include <sys/stat.h>

enum { CROWD = 20 };

static bool marks[2];
static int bystanders;
static int target_runs;

static bool setting_has(const char *name, const char *part)
{
    const char *value = getenv(name);
    return value != NULL && strstr(value, part) != NULL;
}

/* How often this file had been touched before. */
static uint64_t touch(const char *folder, const char *name)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    const long size = outside_append(path, ".");
    if (size < 0)
        abort();
    return (uint64_t)size - 1;
}

/* A sandbox forgets files, so the count is kept in one that is open already, if DICE has its number. */
static uint64_t count_roll(void)
{
    const char *dice = getenv("DICE");
    if (dice == NULL)
        return touch(".", "dice") + 1;
    const int file = atoi(dice);
    return write(file, ".", 1) == 1 ? (uint64_t)lseek(file, 0, SEEK_END) : 0;
}

/* True about one time in three, in a fixed sequence without a short period. */
static bool roll_dice(void)
{
    uint64_t value = count_roll() * UINT64_C(0x9E3779B97F4A7C15);
    value = (value ^ value >> 31) * UINT64_C(0xBF58476D1CE4E5B9);
    return (value >> 40) % 3 == 0;
}

static bool holds(const char *condition)
{
    if (condition[0] == '!')
        return !holds(condition + 1);
    if (strcmp(condition, "a") == 0 || strcmp(condition, "b") == 0)
        return marks[condition[0] - 'a'];
    if (strcmp(condition, "crowd") == 0)
        return bystanders >= CROWD;
    if (strcmp(condition, "dice") == 0)
        return roll_dice();
    if (strcmp(condition, "once") == 0)
        return count_roll() == 1;
    if (strcmp(condition, "zone") == 0)
        return getenv("TZ") != NULL;
    if (strcmp(condition, "sched") == 0 || strcmp(condition, "cpu") == 0)
        return setting_has("REPEAT_CHAOS", condition);
    if (strcmp(condition, "fixed-addresses") == 0)
        return (personality(0xffffffff) & ADDR_NO_RANDOMIZE) != 0;
    if (strcmp(condition, "ran-in-process") == 0)
        return target_runs++ > 0;
    if (strcmp(condition, "ran-in-tmpdir") == 0)
        return touch(getenv("TMPDIR"), "ran") > 0;
    if (strcmp(condition, "every-other") == 0)
        return touch(".", "ran") % 2 == 1;
    if (strcmp(condition, "file") == 0)
        return access("left", F_OK) == 0;
    return strcmp(condition, "always") == 0;
}

static bool is_well(void)
{
    const char *given = getenv("FAILS_IF");
    char conditions[256];
    snprintf(conditions, sizeof conditions, "%s", given != NULL ? given : "never");
    for (const char *condition = strtok(conditions, ","); condition != NULL; condition = strtok(NULL, ",")) {
        if (!holds(condition))
            return true;
    }
    return false;
}

TEST(target)
{
    if (is_well())
        return;
    if (setting_has("FAILS_BY", "abort"))
        abort();
    if (setting_has("FAILS_BY", "hang")) {
        touch(".", "hanging");
        pause();
    }
#ifndef WITH_CHECK
    if (setting_has("FAILS_BY", "skip"))
        skip();
#endif
    FAIL("the staged fault");
}

TEST(leave_a)
{
    marks[0] = true;
}

TEST(leave_b)
{
    marks[1] = true;
}

TEST(clear_a)
{
    marks[0] = false;
}

TEST(leave_file)
{
    close(open("left", O_WRONLY | O_CREAT | O_APPEND, 0600));
}

TEST(crash)
{
    abort();
}

TEST(hang)
{
    pause();
}

TEST(stand_by)
{
    bystanders++;
}

static Member member_for(char letter, size_t position)
{
    static const char letters[] = "abcfxh.";
    const TestFunction functions[] = {leave_a, leave_b, clear_a, leave_file, crash, hang, stand_by};
    if (letter == 'T')
        return MEMBER(target);
    char *name = NULL;
    const char *stem = getenv("NAME");
    if (asprintf(&name, "%s%zu", stem != NULL ? stem : "t", position) < 0)
        abort();
    return (Member){name, functions[strchr(letters, letter) - letters]};
}

int main(void)
{
    static Member members[1 << 16];
    const char *given = getenv("TESTS");
    const char *letters = given != NULL ? given : "T";
    size_t first = 0;
    size_t position = 0;
    int failed = 0;
    for (; letters[position] != '\0'; position++) {
        if (letters[position] != '|') {
            members[position] = member_for(letters[position], position);
            continue;
        }
        failed = run_suite("early", members, position);
        first = position + 1;
    }
    if (setting_has("FAILS_BY", "setup"))
        suite_setup = is_well;
    return failed | run_suite("late", members + first, position - first);
}
