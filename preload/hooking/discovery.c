#include "preload/hooking/discovery.h"

#include "preload/base/arena.h"
#include "preload/base/keep_errno.h"
#include "preload/base/plain.h"
#include "preload/hooking/own_libc.h"
#include "preload/hooking/segments.h"
#include "preload/hooking/symtab.h"

/* Points at `argc`, which the arguments follow. */
extern void *__libc_stack_end;

enum { LONGEST_IMPORT = 128 };

static bool holds_signatures(const Framework *framework, const Module *module)
{
    own_libc_bind();
    for (const char *const *string = framework->strings; string != NULL && *string != NULL; string++) {
        if (!module_holds_signature(module, *string))
            return false;
    }
    return true;
}

bool module_is_wrapper(const Framework *framework, const DynamicTables *tables)
{
    const char *path = tables->module->l_name;
    return !file_name_is_among(path, framework->libraries) &&
           !file_name_is_among(path, framework->carriers) && tables_mention(tables, "dlsym") &&
           !holds_signatures(framework, tables->module);
}

bool module_exports(const Framework *framework, const DynamicTables *tables)
{
    for (const char *const *name = framework->exports; name != NULL && *name != NULL; name++) {
        if (tables_find(tables, *name) != NULL)
            return !module_is_wrapper(framework, tables);
    }
    return false;
}

static bool mentions_one_of(const DynamicTables *tables, const char *choices)
{
    char name[LONGEST_IMPORT];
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

/* The path that the program was started by, from the kernel's vector behind the environment. */
static const char *program_path(void)
{
    const uintptr_t *word = __libc_stack_end;
    word += 1 + *word + 1;
    while (*word != 0)
        word++;
    /* unsetenv() leaves more than one NULL. */
    while (*word == 0)
        word++;
    while (*word != AT_NULL && *word != AT_EXECFN)
        word += 2;
    return *word == AT_EXECFN ? (const char *)word[1] : "";
}

static bool mentions_tests(const char *name)
{
    while (*name != '\0' && plain_after(name, "test") == NULL)
        name++;
    return *name != '\0';
}

static bool is_interpreter(const char *name)
{
    return plain_equal(name, "sh") || plain_equal(name, "dash") || plain_equal(name, "bash") ||
           plain_equal(name, "perl") || plain_equal(name, "python") || plain_after(name, "python3") != NULL;
}

/* A build starts these thousands of times, and their imports often fit by chance. */
static bool is_tool_of_the_system(const Framework *framework, const Module *module)
{
    static const char *const folders[] = {"/bin/",        "/sbin/",           "/usr/bin/",    "/usr/sbin/",
                                          "/usr/lib/gcc", "/usr/libexec/gcc", "/usr/lib/llvm"};
    static const char *path;
    if (module != module_first())
        return false;
    if (path == NULL)
        path = program_path();
    for (size_t i = 0; i < sizeof folders / sizeof folders[0]; i++) {
        const char *name = plain_after(path, folders[i]);
        if (name != NULL)
            return framework->has_common_imports ? !mentions_tests(name) : is_interpreter(name);
    }
    return false;
}

static const void *symbol_address(const Framework *framework, const Module *module, size_t index)
{
    KEEP_ERRNO;
    Arena arena = {0};
    Symbol *symbols = arena_alloc(&arena, framework->symbol_count, sizeof *symbols);
    symtab_look_up(module, framework, symbols);
    const void *address = symbols[index].address;
    arena_release(&arena);
    return address;
}

static bool calls_initializer(const Framework *framework, const Module *module)
{
    const void *initializer = symbol_address(framework, module, framework->initializer);
    return initializer != NULL && module_calls(module, initializer);
}

static bool has_usual_imports(const Framework *framework, const DynamicTables *tables)
{
    for (const char *const *choices = framework->imports; choices != NULL && *choices != NULL; choices++) {
        if (!mentions_one_of(tables, *choices))
            return false;
    }
    return true;
}

bool module_has_built_in(const Framework *framework, const DynamicTables *tables)
{
    const Module *module = tables->module;
    if (framework->strings == NULL || is_system_library(module) ||
        file_name_is_among(module->l_name, framework->libraries) || is_tool_of_the_system(framework, module))
        return false;
    if (has_usual_imports(framework, tables))
        return holds_signatures(framework, module) &&
               (framework->entries == NULL || calls_initializer(framework, module));
    /* Most programs have these imports, and the search must not slow their start. */
    return framework->other_imports != NULL &&
           mentions_tests(module == module_first() ? program_path() : module->l_name) &&
           mentions_one_of(tables, framework->other_imports) && holds_signatures(framework, module) &&
           symbol_address(framework, module, framework->proof) != NULL;
}

bool framework_is_entered(const Framework *framework, const Module *holder)
{
    if (framework->entries == NULL)
        return true;
    for (const Module *module = module_first(); module != NULL; module = module->l_next) {
        if (module == holder || module->l_ld == _DYNAMIC || is_system_library(module))
            continue;
        const DynamicTables tables = module_tables(module);
        for (const char *const *name = framework->entries; *name != NULL; name++) {
            if (tables_mention(&tables, *name) && tables_find(&tables, *name) == NULL)
                return true;
        }
    }
    return false;
}
