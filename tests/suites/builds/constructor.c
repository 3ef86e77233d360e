/* Runs the suite before main(), and before the constructor of a preloaded library. */
#include <stdlib.h>

int suite_main(void);

__attribute__((constructor)) static void run_early(void)
{
    exit(suite_main());
}
