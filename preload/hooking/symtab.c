#include "preload/hooking/symtab.h"

#include "preload/base/plain.h"
#include "preload/base/status.h"
#include "preload/events/console.h"
#include "preload/hooking/segments.h"
#include "preload/linux/process.h"

#include <dlfcn.h>
#include <errno.h>
#include <gelf.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

typedef struct Answer {
    SymtabResult result;
    Symbol symbols[];
} Answer;

static struct {
    __typeof__(&elf_version) version;
    __typeof__(&elf_memory) memory;
    __typeof__(&elf_nextscn) next_section;
    __typeof__(&elf_getdata) data;
    __typeof__(&elf_strptr) string;
    __typeof__(&gelf_getshdr) header;
    __typeof__(&gelf_getsym) symbol;
} libelf;

static bool load_libelf(void)
{
    /* DEEPBIND keeps libelf away from the program's own libc functions. */
    void *library = dlopen("libelf.so.1", RTLD_LAZY | RTLD_DEEPBIND);
    if (library == NULL)
        return false;
    libelf.version = dlsym(library, "elf_version");
    libelf.memory = dlsym(library, "elf_memory");
    libelf.next_section = dlsym(library, "elf_nextscn");
    libelf.data = dlsym(library, "elf_getdata");
    libelf.string = dlsym(library, "elf_strptr");
    libelf.header = dlsym(library, "gelf_getshdr");
    libelf.symbol = dlsym(library, "gelf_getsym");
    return libelf.version != NULL && libelf.version(EV_CURRENT) != EV_NONE;
}

static Elf *open_module(const Module *module)
{
    const int descriptor = module_open_file(module);
    struct stat status;
    if (descriptor < 0 || fstat(descriptor, &status) != 0)
        return NULL;
    char *contents = mmap(NULL, (size_t)status.st_size, PROT_READ | PROT_WRITE, MAP_PRIVATE, descriptor, 0);
    return contents == MAP_FAILED ? NULL : libelf.memory(contents, (size_t)status.st_size);
}

/* clang's LTO gives a function that it has made local a calling convention of its own, under the same name.
 */
static bool is_internalised(const GElf_Sym *found, const char *file)
{
    return GELF_ST_TYPE(found->st_info) == STT_FUNC && GELF_ST_BIND(found->st_info) == STB_LOCAL &&
           GELF_ST_VISIBILITY(found->st_other) == STV_DEFAULT && file[0] != '\0' &&
           strcmp(file, "<artificial>") != 0;
}

/* `suffix` is what follows the wanted name in the name that was found, or NULL. */
static void match(Symbol *symbol, const GElf_Sym *found, const char *suffix, const char *file, uintptr_t bias)
{
    if (suffix == NULL || (*suffix != '\0' && *suffix != '.') || plain_after(suffix, ".cold") != NULL ||
        plain_after(suffix, ".localalias") != NULL)
        return;
    const bool is_function = GELF_ST_TYPE(found->st_info) == STT_FUNC;
    const bool is_renamed = plain_after(suffix, ".lto_priv") != NULL || plain_after(suffix, ".llvm.") != NULL;
    if (*suffix != '\0' && !is_renamed) {
        /* clang names a function's static variables after it too. */
        symbol->is_altered |= is_function;
    } else if (symbol->address == NULL || GELF_ST_BIND(found->st_info) != STB_LOCAL) {
        symbol->address = (void *)(bias + (uintptr_t)found->st_value);
        symbol->size = (size_t)found->st_size;
        symbol->is_altered = (symbol->is_altered && GELF_ST_BIND(found->st_info) == STB_LOCAL) ||
                             (is_function && is_internalised(found, file));
    }
}

static SymtabResult read_symbols(const Module *module, const Framework *framework, Symbol *symbols)
{
    if (!load_libelf())
        return SYMTAB_NO_LIBELF;
    Elf *elf = open_module(module);
    if (elf == NULL)
        return SYMTAB_UNREADABLE;
    GElf_Shdr header;
    Elf_Scn *section = libelf.next_section(elf, NULL);
    while (section != NULL && (libelf.header(section, &header) == NULL || header.sh_type != SHT_SYMTAB))
        section = libelf.next_section(elf, section);
    if (section == NULL)
        return SYMTAB_STRIPPED;

    Elf_Data *data = libelf.data(section, NULL);
    const char *file = "";
    GElf_Sym found;
    for (int index = 0; data != NULL && libelf.symbol(data, index, &found) != NULL; index++) {
        const char *name = libelf.string(elf, header.sh_link, found.st_name);
        if (name != NULL && GELF_ST_TYPE(found.st_info) == STT_FILE)
            file = name;
        else if (name != NULL && found.st_shndx != SHN_UNDEF)
            for (size_t i = 0; i < framework->symbol_count; i++)
                match(&symbols[i], &found, plain_after(name, framework->symbols[i].name), file,
                      module->l_addr);
    }
    return SYMTAB_READ;
}

/* Running unchanged would pass a hunt on one attempt. */
static _Noreturn void cannot_look(const char *step, const char *cause)
{
    console_error("cannot look for the test framework: %s: %s", step, cause);
    _exit(STATUS_CANNOT_GO_ON);
}

SymtabResult symtab_look_up(const Module *module, const Framework *framework, Symbol *symbols)
{
    const size_t count = framework->symbol_count;
    const size_t size = sizeof(Answer) + count * sizeof *symbols;
    Answer *answer = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (answer == MAP_FAILED)
        cannot_look("mmap", strerror(errno));
    memcpy(answer->symbols, symbols, count * sizeof *symbols);

    SignalBlock block;
    signal_block_begin(&block);
    const pid_t parent = getpid();
    const pid_t reader = process_copy(0);
    if (reader < 0)
        cannot_look("fork", strerror(errno));
    if (reader == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0);
        answer->result = read_symbols(module, framework, answer->symbols);
        /* Killed from outside, because valgrind reports on every process that it sees end. */
        if (getppid() == parent)
            kill(getpid(), SIGSTOP);
        _exit(0);
    }
    const int status = process_wait(reader, WUNTRACED);
    if (status == W_EXITCODE(0, SIGKILL))
        cannot_look("the process that reads the symbols", "killed");
    if (WIFSTOPPED(status)) {
        kill(reader, SIGKILL);
        process_wait(reader, 0);
    }
    signal_block_end(&block);

    const SymtabResult result = answer->result;
    for (size_t i = 0; result == SYMTAB_READ && i < count; i++) {
        if (symbols[i].address == NULL)
            symbols[i] = answer->symbols[i];
    }
    munmap(answer, size);
    return result;
}
