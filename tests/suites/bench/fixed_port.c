/* Holds a fixed port and a fixed path for 300 ms, so that two attempts at once would collide. */
#include <arpa/inet.h>
#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

static void holds_port_and_path(void **state)
{
    (void)state;
    const char *port = getenv("PORT");
    const struct sockaddr_in address = {
        AF_INET, htons((uint16_t)atoi(port != NULL ? port : "23880")), {htonl(INADDR_LOOPBACK)}};
    const int server = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(bind(server, (const void *)&address, sizeof address), 0);
    assert_int_equal(listen(server, 1), 0);
    const int lock = open("fixed.lock", O_WRONLY | O_CREAT | O_EXCL, 0600);
    assert_true(lock >= 0);
    usleep(300000);
    close(lock);
    close(server);
    assert_int_equal(unlink("fixed.lock"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(holds_port_and_path)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
