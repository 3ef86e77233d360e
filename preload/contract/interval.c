/* Written without libm, which would otherwise be loaded into every process that the library reaches. */
#include "preload/contract/interval.h"

enum { ROUNDS = 100 };

static double square_root(double value)
{
    double root = 1;
    for (int i = 0; i < ROUNDS; i++)
        root = (root + value / root) / 2;
    return root;
}

static double power(double base, uint64_t exponent)
{
    double product = 1;
    for (; exponent > 0; exponent /= 2) {
        if (exponent % 2 == 1)
            product *= base;
        base *= base;
    }
    return product;
}

Interval failure_rate_interval(uint64_t failures, uint64_t attempts)
{
    if (attempts == 0)
        return (Interval){0, 1};
    const double z = 1.959963984540054;
    const double n = (double)attempts;
    const double rate = (double)failures / n;
    const double centre = rate + z * z / (2 * n);
    const double spread = z * square_root(rate * (1 - rate) / n + z * z / (4 * n * n));
    const double scale = 1 + z * z / n;
    return (Interval){failures == 0 ? 0 : (centre - spread) / scale,
                      failures == attempts ? 1 : (centre + spread) / scale};
}

double failure_rate_ruled_out(uint64_t clean_attempts)
{
    Interval bounds = {0, 1};
    for (int i = 0; i < ROUNDS; i++) {
        const double middle = (bounds.low + bounds.high) / 2;
        if (power(1 - middle, clean_attempts) > 0.05)
            bounds.low = middle;
        else
            bounds.high = middle;
    }
    return bounds.high;
}
