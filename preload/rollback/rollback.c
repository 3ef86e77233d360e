#include "preload/rollback/rollback.h"

bool rollback_save(const RollbackMethod *const *methods, const Savepoint *point, Text *why_not)
{
    while (*methods != NULL && ((*methods)->save == NULL || (*methods)->save(point, why_not)))
        methods++;
    return *methods == NULL;
}

bool rollback_restore(const RollbackMethod *const *methods, const Savepoint *point, Text *why_not)
{
    while (*methods != NULL && ((*methods)->restore == NULL || (*methods)->restore(point, why_not)))
        methods++;
    return *methods == NULL;
}

void rollback_resume(const RollbackMethod *const *methods)
{
    for (; *methods != NULL; methods++) {
        if ((*methods)->resume != NULL)
            (*methods)->resume();
    }
}

void rollback_commit(const RollbackMethod *const *methods)
{
    for (; *methods != NULL; methods++) {
        if ((*methods)->commit != NULL)
            (*methods)->commit();
    }
}

bool rollback_refuse(Text *why_not, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(why_not, format, arguments);
    va_end(arguments);
    return false;
}
