#include "preload/contract/calendar.h"

#include "preload/linux/process.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MINUTE = 60, HOUR = 60 * MINUTE, DAY = 24 * HOUR, WEEK = 7 * DAY, YEAR = 366 * DAY };
enum { JANUARY, FEBRUARY, MARCH };

static struct tm local(time_t moment)
{
    struct tm fields = {0};
    localtime_r(&moment, &fields);
    return fields;
}

static time_t midnight(int year, int month, int day)
{
    return mktime(&(struct tm){.tm_year = year, .tm_mon = month, .tm_mday = day, .tm_isdst = -1});
}

static bool is_leap_day(time_t moment)
{
    const struct tm fields = local(moment);
    return fields.tm_mon == FEBRUARY && fields.tm_mday == 29;
}

static Boundary largest_turned_at(time_t moment)
{
    const struct tm after = local(moment);
    if (after.tm_gmtoff != local(moment - 1).tm_gmtoff)
        return BOUNDARY_DAYLIGHT_SAVING;
    if (after.tm_hour != 0 || after.tm_min != 0)
        return after.tm_min == 0 ? BOUNDARY_HOUR : BOUNDARY_MINUTE;
    if (is_leap_day(moment) || is_leap_day(moment - 1))
        return BOUNDARY_LEAP_DAY;
    return after.tm_mday != 1 ? BOUNDARY_DAY : after.tm_mon != JANUARY ? BOUNDARY_MONTH : BOUNDARY_YEAR;
}

static time_t next_change_of_offset(time_t earliest)
{
    const long offset = local(earliest).tm_gmtoff;
    time_t before = earliest;
    while (before < earliest + YEAR && local(before + WEEK).tm_gmtoff == offset)
        before += WEEK;
    if (before >= earliest + YEAR)
        return 0;
    time_t after = before + WEEK;
    while (after - before > 1) {
        const time_t middle = before + (after - before) / 2;
        *(local(middle).tm_gmtoff == offset ? &before : &after) = middle;
    }
    return after;
}

/* Candidate number `step` for a boundary of the calendar. */
static time_t candidate(Boundary boundary, time_t earliest, int step, uint64_t choice)
{
    const struct tm now = local(earliest);
    switch (boundary) {
    case BOUNDARY_HOUR:
        return earliest - now.tm_sec - (time_t)now.tm_min * MINUTE + (time_t)(step + 1) * HOUR;
    case BOUNDARY_DAY:
        return midnight(now.tm_year, now.tm_mon, now.tm_mday + 1 + (int)(choice % 7) + step);
    case BOUNDARY_MONTH:
        return midnight(now.tm_year, now.tm_mon + 1 + (int)(choice % 12) + step, 1);
    case BOUNDARY_YEAR:
        return midnight(now.tm_year + 1 + step, JANUARY, 1);
    default:
        return midnight(now.tm_year + step, MARCH, (int)(choice % 2));
    }
}

static time_t find_in_local_time(Boundary boundary, time_t earliest, uint64_t choice)
{
    enum { MOST_CANDIDATES = 10 };
    tzset();
    if (boundary == BOUNDARY_DAYLIGHT_SAVING) {
        const time_t first = next_change_of_offset(earliest);
        return first == 0 || choice % 2 == 0 ? first : next_change_of_offset(first);
    }
    for (int step = 0; step < MOST_CANDIDATES; step++) {
        const time_t moment = candidate(boundary, earliest, step, choice);
        if (moment > earliest && largest_turned_at(moment) == boundary)
            return moment;
    }
    return 0;
}

/* Loading the time zone here would use the program's heap, and come before its own choice of a zone. */
static time_t find_in_child(Boundary boundary, time_t earliest, uint64_t choice, const char *zone)
{
    time_t *answer = mmap(NULL, sizeof *answer, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (answer == MAP_FAILED)
        return 0;
    sigset_t mask;
    signal_block_all(&mask);
    /* It ends without a signal, so the program does not notice it. */
    const pid_t child = (pid_t)syscall(SYS_clone, 0L, 0L, 0L, 0L, 0L);
    if (child == 0) {
        if (zone != NULL)
            setenv("TZ", zone, 1);
        *answer = find_in_local_time(boundary, earliest, choice);
        syscall(SYS_exit_group, 0);
    }
    if (child > 0)
        process_wait(child, __WALL);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    const time_t moment = *answer;
    munmap(answer, sizeof *answer);
    return moment;
}

time_t calendar_find(Boundary boundary, time_t earliest, uint64_t choice, const char *zone)
{
    enum { QUARTER_HOUR = 15 * MINUTE }; /* every zone's offset is a multiple */
    if (boundary == BOUNDARY_SECOND)
        return earliest + 1 + ((earliest + 1) % MINUTE == 0);
    if (boundary == BOUNDARY_MINUTE) {
        const time_t next = (earliest / MINUTE + 1) * MINUTE;
        return next % QUARTER_HOUR == 0 ? next + MINUTE : next;
    }
    /* Another thread may hold a lock that the child would wait for. */
    return process_has_threads() ? 0 : find_in_child(boundary, earliest, choice, zone);
}
