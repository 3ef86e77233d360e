#include "preload/chaos/alarms.h"

#include "preload/base/vector.h"
#include "preload/chaos/pauses.h"
#include "preload/hooking/hooks.h"

#include <sys/time.h>

static Code real_alarm;
static Code real_setitimer;

static long on_alarm(long seconds)
{
    if ((unsigned)seconds != 0)
        pauses_holds()->is_without_alarm = false;
    return HOOK_PASS_ON(real_alarm, seconds);
}

static long on_setitimer(long which, long timer, long old)
{
    pauses_holds()->is_without_alarm = false;
    return HOOK_PASS_ON(real_setitimer, which, timer, old);
}

void alarms_watch(bool is_for_child)
{
    static bool sees_all;
    const Hook hooks[] = {{"alarm", (Code)on_alarm, &real_alarm},
                          {"setitimer", (Code)on_setitimer, &real_setitimer}};
    sees_all = sees_all || hooks_place(HOOK_THREADS, hooks, COUNT_OF(hooks));
    struct itimerval timer;
    pauses_holds()->is_without_alarm =
        sees_all && (is_for_child || (getitimer(ITIMER_REAL, &timer) == 0 && !timerisset(&timer.it_value)));
}
