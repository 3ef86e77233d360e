#include "preload/chaos/breakpoints.h"

#ifdef __x86_64__
#include "preload/base/vector.h"
#include "preload/chaos/call_stack.h"
#include "preload/chaos/pauses.h"
#include "preload/chaos/traps.h"
#include "preload/hooking/patch.h"
#include "preload/ipc/session.h"
#include "preload/linux/x86_instruction.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>

#define DECODING_PATIENCE (30 * SECOND)

enum {
    TRAP = 0xcc,
    MOST_DETOURS = 16 * 1024,
    LONGEST_INSTRUCTION = 15,
    CODE_PAGE = 4096,
    MOST_WAITS_TO_FORK = 100
};

/* A copy of an instruction, and a jump back. */
typedef struct Detour {
    uint8_t code[LONGEST_DETOUR];
    uint8_t pushed_length; /* of a call, whose copy is a jump; otherwise 0 */
    uint32_t offset;
} Detour;

typedef struct Breakpoint {
    _Atomic uint16_t detour; /* from 1 */
    _Atomic uint16_t hits;
    atomic_bool is_armed;
    atomic_bool was_ever_armed; /* a thread may have met it just before it was taken away */
} Breakpoint;

typedef struct CodeModule {
    uintptr_t base;
    const char *path; /* as the loader has it */
    Key loader_name;
    Key file_name;
    SiteList *list;
    /* The rest is set when the list is ready. */
    const Site *sites;
    _Atomic size_t count;
    Breakpoint *breakpoints;
    Detour *detours;
    _Atomic uint32_t detour_count;
    CodeOrigin origin;
    uintptr_t code_end;
} CodeModule;

static CodeModule modules[MOST_SITE_LISTS];
static _Atomic size_t module_count;
static PointVisitor *visitor;
static atomic_bool is_busy;

static Point point_of(const CodeModule *module, const Site *site)
{
    return (Point){.path = module->path,
                   .module = module->file_name,
                   .origin = module->origin,
                   .offset = site->offset,
                   .kind = (PointKind)site->kind};
}

static bool make_writable(const uint8_t *first, const uint8_t *last)
{
    const uintptr_t start = (uintptr_t)first / CODE_PAGE * CODE_PAGE;
    return mprotect((void *)start, (uintptr_t)last + 1 - start, PROT_READ | PROT_WRITE | PROT_EXEC) == 0;
}

static uint8_t *address_of(const CodeModule *module, size_t index)
{
    return (uint8_t *)(module->base + module->sites[index].offset);
}

/* The page must be writable. A mock may have patched the instruction since. */
static void disarm(const CodeModule *module, size_t index)
{
    uint8_t trap = TRAP;
    __atomic_compare_exchange_n(address_of(module, index), &trap, module->sites[index].first_byte, false,
                                __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
    module->breakpoints[index].is_armed = false;
}

/* NULL when there is none. */
static const Site *find_site(const CodeModule *module, uintptr_t offset)
{
    size_t low = 0;
    for (size_t high = offset <= UINT32_MAX ? module->count : 0; low < high;) {
        const size_t middle = (low + high) / 2;
        if (module->sites[middle].offset < offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low < module->count && module->sites[low].offset == offset ? &module->sites[low] : NULL;
}

/* The newest module first, as it may lie where one was unloaded. */
static CodeModule *find_breakpoint(uintptr_t address, size_t *index)
{
    for (size_t left = module_count; left > 0; left--) {
        CodeModule *module = &modules[left - 1];
        const Site *site = find_site(module, address - module->base);
        *index = site != NULL ? (size_t)(site - module->sites) : 0;
        if (site != NULL && module->breakpoints[*index].was_ever_armed)
            return module;
    }
    return NULL;
}

static uint64_t touched_by(const X86Instruction *instruction, const greg_t *registers)
{
    static const int by_number[] = {REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP, REG_RSI, REG_RDI,
                                    REG_R8,  REG_R9,  REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15};
    if (instruction->operand <= X86_REGISTER)
        return 0;
    uint64_t address = (uint64_t)instruction->displacement;
    if (instruction->operand == X86_RELATIVE)
        return address + (uint64_t)registers[REG_RIP] + instruction->length;
    if (instruction->base != X86_NO_REGISTER)
        address += (uint64_t)registers[by_number[instruction->base]];
    if (instruction->index != X86_NO_REGISTER)
        address += (uint64_t)registers[by_number[instruction->index]] << instruction->index_shift;
    return address;
}

/* NULL when the instruction cannot run elsewhere. Threads that come together each make one. */
static const Detour *detour_for(CodeModule *module, size_t index, const X86Instruction *instruction)
{
    const uint16_t known = module->breakpoints[index].detour;
    if (known != 0)
        return &module->detours[known - 1];
    const uint32_t number = ++module->detour_count;
    if (number > MOST_DETOURS || module->detours == NULL)
        return NULL;
    Detour *detour = &module->detours[number - 1];
    bool is_call = false;
    if (!patch_detour(detour->code, address_of(module, index), module->sites[index].first_byte, instruction,
                      &is_call))
        return NULL;
    detour->offset = module->sites[index].offset;
    detour->pushed_length = is_call ? (uint8_t)instruction->length : 0;
    module->breakpoints[index].detour = (uint16_t)number;
    return detour;
}

/* The push lies in the red zone, which a sanitizer may have marked for an earlier frame. */
__attribute__((no_sanitize("address", "alignment"))) static void enter_detour(const Detour *detour,
                                                                              greg_t *registers)
{
    if (detour->pushed_length != 0) {
        registers[REG_RSP] -= (greg_t)sizeof(greg_t);
        *(greg_t *)registers[REG_RSP] = registers[REG_RIP] + detour->pushed_length;
    }
    registers[REG_RIP] = (greg_t)detour->code;
}

static bool take_trap(ucontext_t *context)
{
    greg_t *registers = context->uc_mcontext.gregs;
    size_t index = 0;
    CodeModule *module = find_breakpoint((uintptr_t)registers[REG_RIP] - 1, &index);
    if (module == NULL)
        return false;
    registers[REG_RIP]--;
    const uint8_t *address = address_of(module, index);
    uint8_t bytes[LONGEST_INSTRUCTION] = {module->sites[index].first_byte};
    const size_t left = module->code_end - (uintptr_t)address;
    memcpy(bytes + 1, address + 1, (left < sizeof bytes ? left : sizeof bytes) - 1);
    X86Instruction instruction = {0};
    const bool is_decoded = x86_decode(bytes, sizeof bytes, &instruction);

    Point point = point_of(module, &module->sites[index]);
    point.address = address;
    point.touched = touched_by(&instruction, registers);
    point.stack_top = (uint64_t)registers[REG_RSP];
    point.writes = x86_usually_writes(&instruction);
    point.hits = 1 + atomic_fetch_add(&module->breakpoints[index].hits, 1);
    const bool stays = visitor(&point);
    const Detour *detour = stays && is_decoded ? detour_for(module, index, &instruction) : NULL;
    /* The program may have protected the page again. */
    if (detour == NULL && make_writable(address, address))
        disarm(module, index);
    else if (detour != NULL || (detour = detour_for(module, index, &instruction)) != NULL)
        enter_detour(detour, registers);
    return true;
}

bool breakpoints_prepare(PointVisitor *visit)
{
    visitor = visit;
    return session.supervisor != 0 && traps_take_over(take_trap);
}

static CodeModule *known_module(const struct dl_phdr_info *info)
{
    const Key name = key_of(info->dlpi_name);
    for (CodeModule *module = modules; module < modules + module_count; module++) {
        if (module->base == info->dlpi_addr && module->loader_name == name)
            return module;
    }
    return NULL;
}

/* The handler itself runs in these, or libc does with signals blocked. CMocka's code is never the test's. */
static bool must_stay_untouched(const Module *module)
{
    return module == module_own() || module == module_libc() ||
           (module != module_first() &&
            (module->l_addr == _r_debug.r_ldbase || module->l_addr == getauxval(AT_SYSINFO_EHDR))) ||
           module_is_called(module, "libgcc_s.") || module_is_called(module, "libcmocka.");
}

static SiteList *ask_for_list(const Module *module)
{
    SiteStore *store = &session.shared->site_store;
    const Key name = key_of(module_path(module));
    for (uint32_t i = 0; i < store->list_count && i < MOST_SITE_LISTS; i++) {
        if (store->lists[i].state != LIST_UNUSED && store->lists[i].name == name)
            return &store->lists[i];
    }
    static char path[PATH_MAX];
    if (store->list_count >= MOST_SITE_LISTS || realpath(module_path(module), path) == NULL ||
        strlen(path) >= LONGEST_MODULE_PATH || strchr(path, '\n') != NULL)
        return NULL;
    const uint32_t position = store->list_count++;
    if (position >= MOST_SITE_LISTS)
        return NULL;
    SiteList *list = &store->lists[position];
    memcpy(list->path, path, strlen(path) + 1);
    list->name = name;
    list->origin = module == module_first() ? CODE_OF_PROGRAM : CODE_INSTALLED;
    list->state = LIST_ASKED_FOR;
    return list;
}

static int note_module(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size;
    bool (*const *is_wanted)(Key module) = context;
    if (known_module(info) != NULL || module_count == MOST_SITE_LISTS)
        return 0;
    const Module *module = module_first();
    while (module != NULL && module->l_name != info->dlpi_name)
        module = module->l_next;
    if (module == NULL || must_stay_untouched(module))
        return 0;
    const Key file_name = key_of(path_base_name(module_path(module)));
    SiteList *list = (*is_wanted)(file_name) ? ask_for_list(module) : NULL;
    if (list == NULL)
        return 0;
    modules[module_count] = (CodeModule){.base = info->dlpi_addr,
                                         .path = module_path(module),
                                         .loader_name = key_of(info->dlpi_name),
                                         .file_name = file_name,
                                         .list = list};
    module_count++;
    return 0;
}

/* The end of the code that holds all of these addresses, or 0. */
static uintptr_t code_end(const struct dl_phdr_info *info, uint32_t first, uint32_t last)
{
    for (const ElfW(Phdr) *header = info->dlpi_phdr; header < info->dlpi_phdr + info->dlpi_phnum; header++) {
        if (header->p_type == PT_LOAD && (header->p_flags & PF_X) != 0 && first >= header->p_vaddr &&
            last < header->p_vaddr + header->p_memsz)
            return info->dlpi_addr + header->p_vaddr + header->p_memsz;
    }
    return 0;
}

static int take_list(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size, (void)context;
    CodeModule *module = known_module(info);
    const SiteList *list = module != NULL && module->count == 0 ? module->list : NULL;
    if (list == NULL || list->state != LIST_READY || list->count == 0 ||
        (uint64_t)list->first + list->count > MOST_SITES_LISTED)
        return 0;
    module->sites = &session.shared->site_store.sites[list->first];
    module->origin = (CodeOrigin)(list->origin % CODE_ORIGIN_COUNT);
    module->code_end = code_end(info, module->sites[0].offset, module->sites[list->count - 1].offset);
    if (module->code_end != 0) {
        module->breakpoints = pages_map(list->count * sizeof(Breakpoint));
        module->count = list->count;
    }
    return 0;
}

void breakpoints_find_sites(bool (*is_wanted)(Key module))
{
    if (!traps_are_taken_over() || atomic_exchange(&is_busy, true))
        return;
    dl_iterate_phdr(note_module, (void *)&is_wanted);
    const Nanoseconds end = clock_now() + DECODING_PATIENCE;
    for (CodeModule *module = modules; module < modules + module_count; module++) {
        while (module->list->state == LIST_ASKED_FOR && clock_now() < end) {
            shared_ring_doorbell(session.shared);
            word_wait(&module->list->state, LIST_ASKED_FOR, SECOND);
        }
    }
    dl_iterate_phdr(take_list, NULL);
    is_busy = false;
}

bool breakpoints_cover_program(void)
{
    for (const CodeModule *module = modules; module < modules + module_count; module++) {
        if (module->list->origin == CODE_OF_PROGRAM)
            return module->list->count > 0;
    }
    return traps_are_taken_over();
}

/* Only once a point is chosen in it, since most modules have none. */
static bool open_for_writing(CodeModule *module)
{
    const size_t size = MOST_DETOURS * sizeof(Detour);
    if (module->detours == NULL) {
        uint8_t *room = patch_map_near(address_of(module, 0), size);
        if (room != NULL && !make_writable(room, room + size - 1))
            munmap(room, size);
        else
            module->detours = (void *)room;
    }
    return module->detours != NULL &&
           make_writable(address_of(module, 0), address_of(module, module->count - 1));
}

static int arm_module(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size;
    bool (*const *is_chosen)(const Point *point) = context;
    CodeModule *module = known_module(info);
    if (module == NULL || module->count == 0)
        return 0;
    /* It may have been unloaded and loaded again. */
    if (info->dlpi_name[0] != '\0')
        module->path = info->dlpi_name;
    bool is_open = false;
    for (size_t i = 0; i < module->count; i++) {
        const Point point = point_of(module, &module->sites[i]);
        /* Other bytes are a hook's, or a breakpoint already. */
        if (!(*is_chosen)(&point) || *address_of(module, i) != module->sites[i].first_byte)
            continue;
        is_open = is_open || open_for_writing(module);
        if (!is_open)
            break;
        module->breakpoints[i].hits = 0;
        module->breakpoints[i].was_ever_armed = module->breakpoints[i].is_armed = true;
        __atomic_store_n(address_of(module, i), TRAP, __ATOMIC_RELEASE);
    }
    return 0;
}

/* The loader's lock keeps each module in place meanwhile. */
void breakpoints_arm(bool (*is_chosen)(const Point *point))
{
    if (module_count == 0 || atomic_exchange(&is_busy, true))
        return;
    dl_iterate_phdr(arm_module, (void *)&is_chosen);
    is_busy = false;
}

static int disarm_module(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size, (void)context;
    const CodeModule *module = known_module(info);
    if (module == NULL || module->detours == NULL ||
        !make_writable(address_of(module, 0), address_of(module, module->count - 1)))
        return 0;
    for (size_t i = 0; i < module->count; i++) {
        if (module->breakpoints[i].is_armed)
            disarm(module, i);
    }
    return 0;
}

void breakpoints_remove(void)
{
    if (module_count > 0)
        dl_iterate_phdr(disarm_module, NULL);
}

bool breakpoints_lack_site(Key file_name, uint32_t offset, PointKind kind)
{
    for (const CodeModule *module = modules; module < modules + module_count; module++) {
        const Site *site = find_site(module, offset);
        if (module->file_name == file_name && module->count > 0)
            return site == NULL || site->kind != kind;
    }
    return false;
}

pid_t breakpoints_fork(pid_t (*fork)(void))
{
    /* Not for ever, since a signal handler may have interrupted that very thread. */
    bool is_ours = !atomic_exchange(&is_busy, true);
    for (int waits = 0; !is_ours && waits < MOST_WAITS_TO_FORK; waits++) {
        pause_for(MILLISECOND);
        is_ours = !atomic_exchange(&is_busy, true);
    }
    const pid_t child = fork();
    if (is_ours)
        is_busy = false;
    return child;
}

void breakpoints_mend_context(ucontext_t *context)
{
    greg_t *registers = context->uc_mcontext.gregs;
    for (const CodeModule *module = modules; module < modules + module_count; module++) {
        const uintptr_t distance = (uintptr_t)registers[REG_RIP] - (uintptr_t)module->detours;
        if (module->detours == NULL || distance >= MOST_DETOURS * sizeof(Detour) ||
            distance % sizeof(Detour) != 0)
            continue;
        const Detour *detour = &module->detours[distance / sizeof(Detour)];
        registers[REG_RIP] = (greg_t)module->base + detour->offset;
        registers[REG_RSP] += detour->pushed_length != 0 ? (greg_t)sizeof(greg_t) : 0;
    }
}
#else
bool breakpoints_prepare(PointVisitor *visit)
{
    (void)visit;
    return false;
}

void breakpoints_find_sites(bool (*is_wanted)(Key module))
{
    (void)is_wanted;
}

bool breakpoints_cover_program(void)
{
    return false;
}

void breakpoints_arm(bool (*is_chosen)(const Point *point))
{
    (void)is_chosen;
}

void breakpoints_remove(void)
{
}

bool breakpoints_lack_site(Key module, uint32_t offset, PointKind kind)
{
    (void)module, (void)offset, (void)kind;
    return false;
}

pid_t breakpoints_fork(pid_t (*fork)(void))
{
    return fork();
}

void breakpoints_mend_context(ucontext_t *context)
{
    (void)context;
}
#endif
