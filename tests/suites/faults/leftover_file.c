/* Leaves its lock file in the working folder. */
#include "suite.h"

#include <fcntl.h>

TEST(takes_the_lock)
{
    const int lock = open("store.lock", O_CREAT | O_EXCL | O_WRONLY, 0600);
    EXPECT(lock >= 0);
    close(lock);
}

int main(void)
{
    return RUN_SUITE("store", MEMBER(takes_the_lock));
}
