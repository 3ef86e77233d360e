#include "preload/hooking/discovery.h"

#include "preload/hooking/own_libc.h"
#include "preload/hooking/segments.h"
#include "preload/support/plain.h"

bool module_exports(const Framework *framework, const DynamicTables *tables)
{
    for (const char *const *name = framework->exports; *name != NULL; name++) {
        if (tables_find(tables, *name) != NULL)
            return true;
    }
    return false;
}

bool module_is_library_of(const Framework *framework, const Module *module)
{
    for (const char *const *prefix = framework->libraries; *prefix != NULL; prefix++) {
        if (module_is_called(module, *prefix))
            return true;
    }
    return false;
}

static bool mentions_one_of(const DynamicTables *tables, const char *choices)
{
    char name[32];
    for (size_t length = 0;; choices++) {
        if (*choices != '|' && *choices != '\0') {
            name[length++] = *choices;
            continue;
        }
        name[length] = '\0';
        length = 0;
        if (tables_mention(tables, name))
            return true;
        if (*choices == '\0')
            return false;
    }
}

static bool is_system_library(const Module *module)
{
    return plain_after(module->l_name, "/lib") != NULL || plain_after(module->l_name, "/usr/lib") != NULL ||
           plain_after(module->l_name, "linux-") != NULL;
}

bool module_has_built_in(const Framework *framework, const DynamicTables *tables)
{
    if (is_system_library(tables->module))
        return false;
    for (const char *const *choices = framework->imports; *choices != NULL; choices++) {
        if (!mentions_one_of(tables, *choices))
            return false;
    }
    own_libc_bind();
    for (const char *const *string = framework->strings; *string != NULL; string++) {
        if (!module_holds_string(tables->module, *string))
            return false;
    }
    return true;
}
