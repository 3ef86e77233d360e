#include "inspect/diagnose/statistics.h"

#include <math.h>

static const double risk_of_missing = 0.001;
enum { MOST_RUNS_TO_SEE = 500 };

static double log_choose(uint64_t total, uint64_t chosen)
{
    return lgamma((double)total + 1) - lgamma((double)chosen + 1) - lgamma((double)(total - chosen) + 1);
}

/* That `first` gets at least its failures when all of them are dealt out at random. */
static double upper_tail(Count first, Count second)
{
    const uint64_t failures = first.failures + second.failures;
    const double all_deals = log_choose(first.runs + second.runs, failures);
    double chance = 0;
    for (uint64_t own = first.failures; own <= first.runs && own <= failures; own++)
        chance += exp(log_choose(first.runs, own) + log_choose(second.runs, failures - own) - all_deals);
    return chance;
}

double chance_of_difference(Count first, Count second)
{
    return fmin(1, 2 * fmin(upper_tail(first, second), upper_tail(second, first)));
}

double share_of(Count count, Outcome outcome)
{
    const uint64_t hits = outcome == FAILED ? count.failures : count.runs - count.failures;
    return count.runs == 0 ? 0 : (double)hits / (double)count.runs;
}

uint64_t runs_to_see(double share)
{
    if (share >= 1)
        return 1;
    return share <= 0 ? MOST_RUNS_TO_SEE
                      : (uint64_t)fmin(MOST_RUNS_TO_SEE, ceil(log(risk_of_missing) / log1p(-share)));
}
