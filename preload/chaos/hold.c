#include "preload/chaos/hold.h"

#include "preload/base/clock.h"
#include "preload/base/keep_errno.h"
#include "preload/base/key.h"
#include "preload/contract/variables.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

/* Grows by a byte for each use, as the uses may be spread over the program's children. */
#define HOLD_COUNTER HOLD_SIGN "-uses"

static struct {
    long use;
    Nanoseconds longest;
    Key resource;
} hold;

bool hold_start(void)
{
    char *rest = getenv(VARIABLE_HOLD);
    if (rest == NULL)
        return false;
    hold.use = strtol(rest, &rest, 10);
    hold.longest = *rest == ':' ? strtol(rest + 1, &rest, 10) * MILLISECOND : 0;
    hold.resource = *rest == ':' ? key_of(rest + 1) : 0;
    return true;
}

/* Straight to the kernel, because libc's functions are traced. */
static long count_use(void)
{
    const long file = syscall(SYS_openat, AT_FDCWD, HOLD_COUNTER,
                              O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (file < 0)
        return 0;
    syscall(SYS_write, file, "", 1);
    const long count = (long)lseek((int)file, 0, SEEK_CUR);
    syscall(SYS_close, file);
    return count;
}

void hold_after_use(const char *resource)
{
    if (hold.resource == 0 || key_of(resource) != hold.resource)
        return;
    KEEP_ERRNO;
    if (count_use() != hold.use || syscall(SYS_mkdirat, AT_FDCWD, HOLD_SIGN, S_IRWXU) != 0)
        return;
    for (const Nanoseconds end = clock_now() + hold.longest;
         clock_now() < end && syscall(SYS_faccessat, AT_FDCWD, HOLD_SIGN, F_OK) == 0;)
        clock_sleep(MILLISECOND);
}
