/* An ordinary Check program, which knows nothing of librepeat. */
#include <check.h>

#include "quickstart_service.h"

START_TEST(service_answers)
{
    ck_assert_int_eq(service_request(), 200);
}
END_TEST

int main(void)
{
    TCase *requests = tcase_create("requests");
    tcase_add_test(requests, service_answers);
    Suite *client = suite_create("client");
    suite_add_tcase(client, requests);

    SRunner *runner = srunner_create(client);
    srunner_run_all(runner, CK_NORMAL);
    const int failures = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failures == 0 ? 0 : 1;
}
