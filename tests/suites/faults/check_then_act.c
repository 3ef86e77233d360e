/* Lets go of the lock between a check and the action that relies on it. */
#include "suite.h"

#include <pthread.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int seats;

static int add_seats(int change)
{
    pthread_mutex_lock(&lock);
    const int left = seats += change;
    pthread_mutex_unlock(&lock);
    return left;
}

static void *book(void *unused)
{
    if (add_seats(0) > 0)
        add_seats(-1);
    return unused;
}

TEST(never_oversells)
{
    seats = 1;
    pthread_t buyers[3];
    for (int i = 0; i < 3; i++)
        pthread_create(&buyers[i], NULL, book, NULL);
    for (int i = 0; i < 3; i++)
        pthread_join(buyers[i], NULL);
    EXPECT(seats == 0);
}

int main(void)
{
    return RUN_SUITE("booking", MEMBER(never_oversells));
}
