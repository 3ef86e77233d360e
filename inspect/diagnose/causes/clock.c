#include "inspect/diagnose/causes/clock.h"

#include "inspect/diagnose/causes/random.h"
#include "inspect/diagnose/causes/readings.h"
#include "preload/contract/calendar.h"

#include <stdlib.h>

enum { MINUTE = 60, HOUR = 60 * MINUTE, DAY = 24 * HOUR, YEAR = 365 * DAY };
enum { MOST_SAMPLES = 80, ROUNDS_PER_MINUTE = 50 };

/* A second to try, and what is special about it. */
typedef struct Sample {
    time_t second;
    const char *boundary;
} Sample;

typedef struct Samples {
    const char *zone; /* NULL for the user's */
    Sample items[MOST_SAMPLES];
    size_t count;
} Samples;

static const char date_remedy[] = "Give the code a fixed time in the test, in place of the real clock.";

static bool reads_clock(const Study *study)
{
    return trace_has(readings_list(study, readings_at_present()), TRACE_CLOCK);
}

static Conditions in_zone(const char *zone)
{
    Conditions conditions = {.chaos = "clock"};
    if (zone != NULL)
        conditions_set(&conditions, "TZ", zone);
    return conditions;
}

static Conditions at(time_t second, const char *zone)
{
    Conditions conditions = in_zone(zone);
    conditions.clock_at = second;
    return conditions;
}

static const char *date_of(const Study *study, time_t second)
{
    char date[32];
    strftime(date, sizeof date, "%F %T UTC", gmtime(&second));
    return arena_string(&study->runner->arena, date);
}

static Experiment *design_at(const Study *study, ExperimentName name, time_t second, const char *zone)
{
    return study_design(study, name,
                        arena_printf(&study->runner->arena, "alone, at %s", date_of(study, second)),
                        at(second, zone));
}

static bool fails_at(const Study *study, time_t second, const char *zone)
{
    return study_screen(study, OTHER_DATES, at(second, zone)) == FAILED;
}

static bool fails_every(const Study *study, time_t failing, time_t step, int count, const char *zone)
{
    for (int i = 1; i <= count; i++) {
        if (!fails_at(study, failing + i * step, zone))
            return false;
    }
    return true;
}

static bool fails_months_later(const Study *study, time_t failing, int months, const char *zone)
{
    struct tm later = *gmtime(&failing);
    later.tm_mon += months;
    return fails_at(study, timegm(&later), zone);
}

/* A failing sample only tells which boundary it was near. The period with which the failure recurs identifies
 * the boundary. */
static const char *boundary_by_recurrence(const Study *study, time_t failing, const char *sampled,
                                          const char *zone)
{
    /* Not a multiple of any period of the calendar. */
    enum { ODD_STEP = 108 * DAY + 7 * HOUR + 13 * MINUTE + 17, ODD_STEPS = 8, WEEKS = 3 };
    enum { JANUARY = 0, DECEMBER = 11 };
    if (sampled == boundary_name(BOUNDARY_DAYLIGHT_SAVING))
        return sampled;
    if (fails_every(study, failing, ODD_STEP, ODD_STEPS, zone))
        return "expiry";
    const bool is_of_a_day = sampled == boundary_name(BOUNDARY_MINUTE) ||
                             sampled == boundary_name(BOUNDARY_HOUR) ||
                             sampled == boundary_name(BOUNDARY_DAY);
    if (is_of_a_day && fails_every(study, failing, 7L * DAY, WEEKS, zone))
        return sampled;
    if (!fails_months_later(study, failing, 2 * 12, zone) && fails_months_later(study, failing, 4 * 12, zone))
        return boundary_name(BOUNDARY_LEAP_DAY);
    if (!is_of_a_day)
        return sampled;
    /* The coming days happen to hold a larger boundary. March and May have 31 days too. */
    const int month = gmtime(&failing)->tm_mon;
    const bool is_of_a_year = (month == DECEMBER || month == JANUARY) &&
                              !fails_months_later(study, failing, month == JANUARY ? 2 : 3, zone) &&
                              !fails_months_later(study, failing, month == JANUARY ? 4 : 5, zone);
    return boundary_name(is_of_a_year ? BOUNDARY_YEAR : BOUNDARY_MONTH);
}

/* A calendar bug persists or recurs with a period of the calendar. A bad seed taken from the clock does
 * neither. */
static bool explain_seconds(const Study *study, Sample failing, Sample passing, const char *boundary,
                            const char *zone)
{
    static const time_t steps[] = {1, -1, MINUTE, HOUR, DAY};
    Arena *arena = &study->runner->arena;
    Experiment *control = design_at(study, WITHOUT_SUSPECT, passing.second, zone);
    Experiment *suspect = design_at(study, WITH_SUSPECT, failing.second, zone);
    if (!study_confirm(study, suspect, control) || outcome_gained(suspect) != FAILED)
        return false;
    for (size_t i = 0; i < sizeof steps / sizeof steps[0]; i++) {
        if (!fails_every(study, failing.second, steps[i], QUICK_ROUNDS, zone))
            continue;
        const char *recurring = boundary_by_recurrence(study, failing.second, boundary, zone);
        study->diagnosis->boundary = study->runner->has_left_out_runs ? NULL : recurring;
        const char *explanation = arena_printf(
            arena, "Its outcome depends on the date or the time of day. It fails at %s and passes at %s%s%s.",
            date_of(study, failing.second), date_of(study, passing.second), zone != NULL ? ", with TZ=" : "",
            zone != NULL ? zone : "");
        return study_conclude_from(
            study, suspect, control,
            &(Design){.cause = CAUSE_CLOCK, .explanation = explanation, .remedy = date_remedy});
    }
    /* Only more runs could tell a date from a seed. */
    return !study->runner->has_left_out_runs && random_conclude_from_seconds(study);
}

/* The first sample is the present. */
static bool try_samples(const Study *study, ExperimentName screening, const Samples *samples)
{
    enum { MOST_LEADS_FOLLOWED = 2 };
    const Sample present = samples->items[0];
    const Outcome usual = study_screen(study, screening, at(present.second, samples->zone));
    for (size_t i = 1, followed = 0;
         i < samples->count && followed < MOST_LEADS_FOLLOWED && !study_is_overdue(study); i++) {
        const Sample sample = samples->items[i];
        if (study_screen(study, screening, at(sample.second, samples->zone)) != outcome_opposite(usual))
            continue;
        if (explain_seconds(study, usual == FAILED ? present : sample, usual == FAILED ? sample : present,
                            sample.boundary, samples->zone))
            return true;
        followed++;
    }
    return false;
}

static void add_sample(Samples *samples, time_t second, Boundary boundary)
{
    samples->items[samples->count++] = (Sample){second, boundary_name(boundary)};
}

static Samples samples_in(const char *zone)
{
    Samples samples = {.zone = zone};
    add_sample(&samples, time(NULL), BOUNDARY_SECOND);
    return samples;
}

static void add_samples_around(Samples *samples, Boundary boundary, uint64_t choice, const time_t *distances,
                               size_t count)
{
    const time_t moment = calendar_find(boundary, time(NULL), choice, samples->zone);
    for (size_t i = 0; moment != 0 && i < count; i++)
        add_sample(samples, moment + distances[i], boundary);
}

bool clock_try_seconds(const Study *study)
{
    if (!reads_clock(study))
        return false;
    /* Each second of a minute once, and then more in case it takes a seed from them. */
    const uint64_t minutes = 1 + study_rounds(study) / ROUNDS_PER_MINUTE;
    for (uint64_t minute = 0; minute < minutes && (minute == 0 || !study_is_overdue(study)); minute++) {
        Samples samples = samples_in(NULL);
        const time_t start = samples.items[0].second + (time_t)study->of[OTHER_SECONDS].count.runs * 7;
        for (time_t i = 0; i < MINUTE; i++)
            add_sample(&samples, start + i * 7, BOUNDARY_MINUTE);
        if (try_samples(study, OTHER_SECONDS, &samples))
            return true;
    }
    return false;
}

static bool try_daylight_saving(const Study *study, const char *zone)
{
    static const time_t distances[] = {-12L * HOUR, -HOUR / 2, HOUR / 2, 12L * HOUR, 30L * DAY};
    Samples samples = samples_in(zone);
    for (uint64_t change = 0; change < 2; change++)
        add_samples_around(&samples, BOUNDARY_DAYLIGHT_SAVING, change, distances,
                           sizeof distances / sizeof distances[0]);
    return samples.count > 1 && (try_samples(study, OTHER_DATES, &samples) ||
                                 readings_try_boundary(study, BOUNDARY_DAYLIGHT_SAVING, zone));
}

bool clock_try_dates(const Study *study)
{
    static const time_t just_before_and_after[] = {-1, 0};
    static const time_t noons[] = {-12L * HOUR, 12L * HOUR};
    if (count_is_mixed(study->of[ALONE].count) || !reads_clock(study))
        return false;
    Samples near = samples_in(NULL);
    add_samples_around(&near, BOUNDARY_HOUR, 0, just_before_and_after, 2);
    add_samples_around(&near, BOUNDARY_DAY, 0, just_before_and_after, 2);
    for (time_t hours = 3; hours < 24; hours += 3)
        add_sample(&near, near.items[0].second + hours * HOUR, BOUNDARY_DAY);
    for (uint64_t day = 0; day < 7; day++)
        add_samples_around(&near, BOUNDARY_DAY, day, noons + 1, 1);
    Samples far = samples_in(NULL);
    for (uint64_t month = 0; month < 12; month++)
        add_samples_around(&far, BOUNDARY_MONTH, month, noons, 2);
    add_samples_around(&far, BOUNDARY_YEAR, 0, noons, 2);
    add_samples_around(&far, BOUNDARY_LEAP_DAY, 0, noons, 2);
    if (count_all_failed(study->of[ALONE].count)) {
        for (time_t years = 1; years <= 16; years *= 2)
            far.items[far.count++] = (Sample){far.items[0].second - years * YEAR, "expiry"};
    }
    const bool has_daylight_saving = calendar_find(BOUNDARY_DAYLIGHT_SAVING, time(NULL), 0, NULL) != 0;
    /* In a zone of our choosing, a test that always fails here would pass or fail for that reason. */
    return try_samples(study, OTHER_DATES, &near) ||
           (has_daylight_saving && try_daylight_saving(study, NULL)) ||
           try_samples(study, OTHER_DATES, &far) ||
           (!has_daylight_saving && study->of[ALONE].count.failures == 0 &&
            try_daylight_saving(study, ZONE_WITH_DAYLIGHT_SAVING));
}
