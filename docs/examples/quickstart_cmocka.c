/* An ordinary CMocka program, which knows nothing of librepeat. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "quickstart_service.h"

static void service_answers(void **state)
{
    (void)state;
    assert_true(service_request() == 200);
}

int main(void)
{
    const struct CMUnitTest client[] = {cmocka_unit_test(service_answers)};
    return cmocka_run_group_tests(client, NULL, NULL);
}
