#include "preload/rollback/in_place/new_memory.h"

#ifdef __x86_64__

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>

/* A program may ask for much and touch little, and clearing touches it all. */
enum { PAGE = 4096, LARGEST_SPARE = 1 << 20, MOST_SPARE_BYTES = 8 << 20, WRITABLE = PROT_READ | PROT_WRITE };

static uintptr_t round_up(uintptr_t address)
{
    return (address + PAGE - 1) & ~(uintptr_t)(PAGE - 1);
}

static bool close_pages(uintptr_t start, size_t size)
{
    return size == 0 || DIRECT_CALL(SYS_mprotect, (long)start, (long)size, PROT_NONE) == 0;
}

static bool open_pages(uintptr_t start, size_t size)
{
    if (size > 0 && DIRECT_CALL(SYS_mprotect, (long)start, (long)size, WRITABLE) != 0)
        return false;
    memset((void *)start, 0, size);
    return true;
}

void new_memory_init(NewMemory *memory)
{
    memory->first_break = memory->shown_break = memory->real_break = (uintptr_t)DIRECT_CALL(SYS_brk, 0);
}

static void set_real_break(NewMemory *memory, uintptr_t wanted)
{
    memory->real_break = (uintptr_t)DIRECT_CALL(SYS_brk, (long)wanted);
}

static void lower_break(NewMemory *memory, uintptr_t wanted)
{
    const uintptr_t start = round_up(wanted);
    if (memory->real_break - wanted > MOST_SPARE_BYTES ||
        !close_pages(start, round_up(memory->shown_break) - start))
        set_real_break(memory, wanted);
    memory->shown_break = wanted;
}

static bool raise_break(NewMemory *memory, uintptr_t wanted)
{
    if (wanted > memory->real_break) {
        const uintptr_t spare_end = memory->real_break;
        set_real_break(memory, wanted);
        if (memory->real_break != wanted)
            return false;
        wanted = spare_end;
    }
    const uintptr_t start = round_up(memory->shown_break);
    return open_pages(start, round_up(wanted) - start);
}

bool new_memory_move_break(NewMemory *memory, uintptr_t wanted, long *result)
{
    if (wanted == 0)
        wanted = memory->shown_break;
    if (wanted < memory->first_break || (wanted > memory->shown_break && !raise_break(memory, wanted)))
        return false;
    if (wanted < memory->shown_break)
        lower_break(memory, wanted);
    memory->shown_break = wanted;
    *result = (long)wanted;
    return true;
}

static NewMapping *mapping_around(NewMemory *memory, uintptr_t start, size_t size)
{
    for (NewMapping *mapping = memory->mappings; mapping < memory->mappings + memory->mapping_count;
         mapping++) {
        if (size > 0 && size <= mapping->size && start - mapping->start <= mapping->size - size)
            return mapping;
    }
    return NULL;
}

/* The kernel too hands out the highest address first. */
static bool take_spare(NewMemory *memory, size_t size, long *result)
{
    NewMapping *best = NULL;
    for (NewMapping *spare = memory->spares; spare < memory->spares + memory->spare_count; spare++) {
        if (spare->size == size && (best == NULL || spare->start > best->start))
            best = spare;
    }
    if (best == NULL || !open_pages(best->start, size))
        return false;
    *result = (long)best->start;
    *best = memory->spares[--memory->spare_count];
    memory->spare_size -= size;
    return true;
}

static void give_back(NewMemory *memory, NewMapping *mapping)
{
    if (mapping->is_plain && mapping->size <= LARGEST_SPARE && memory->spare_count < MOST_SPARE_MAPPINGS &&
        memory->spare_size + mapping->size <= MOST_SPARE_BYTES &&
        close_pages(mapping->start, mapping->size)) {
        memory->spares[memory->spare_count++] = *mapping;
        memory->spare_size += mapping->size;
    } else {
        DIRECT_CALL(SYS_munmap, (long)mapping->start, (long)mapping->size);
    }
    *mapping = memory->mappings[--memory->mapping_count];
}

/* A call that finds no room is made again once the watch has given up its own memory. */
static bool add_mapping(NewMemory *memory, const Call *call, long *result)
{
    const long *argument = call->arguments;
    const size_t size = round_up((size_t)argument[1]);
    const bool is_plain = (int)argument[2] == WRITABLE && (int)argument[3] == (MAP_PRIVATE | MAP_ANONYMOUS);
    if (argument[0] != 0 || (argument[3] & (MAP_FIXED_NOREPLACE | MAP_GROWSDOWN | MAP_HUGETLB)) != 0 ||
        memory->mapping_count == MOST_NEW_MAPPINGS)
        return false;
    if (!is_plain || argument[5] != 0 || !take_spare(memory, size, result))
        *result = direct_call(call->number, argument);
    if (!call_has_failed(*result))
        memory->mappings[memory->mapping_count++] = (NewMapping){(uintptr_t)*result, size, is_plain};
    return *result != -ENOMEM;
}

bool new_memory_change_mappings(NewMemory *memory, const Call *call, long *result)
{
    const long *argument = call->arguments;
    if (call->number == SYS_mmap && (argument[3] & MAP_FIXED) == 0)
        return add_mapping(memory, call, result);
    const size_t size = round_up((size_t)argument[1]);
    NewMapping *mapping = mapping_around(memory, (uintptr_t)argument[0], size);
    if (mapping == NULL)
        return false;
    if (call->number == SYS_munmap && size == mapping->size) {
        give_back(memory, mapping);
        *result = 0;
        return true;
    }
    const bool is_moved = call->number == SYS_mremap;
    if (call->number == SYS_munmap ||
        (is_moved && (size != mapping->size || (argument[3] & ~MREMAP_MAYMOVE) != 0)))
        return false;
    mapping->is_plain = false;
    *result = direct_call(call->number, argument);
    if (is_moved && !call_has_failed(*result))
        *mapping = (NewMapping){(uintptr_t)*result, round_up((size_t)argument[2]), false};
    return *result != -ENOMEM;
}

void new_memory_undo(NewMemory *memory)
{
    while (memory->mapping_count > 0)
        give_back(memory, &memory->mappings[memory->mapping_count - 1]);
    lower_break(memory, memory->first_break);
}

void new_memory_drop_spares(NewMemory *memory)
{
    while (memory->spare_count > 0) {
        const NewMapping *spare = &memory->spares[--memory->spare_count];
        DIRECT_CALL(SYS_munmap, (long)spare->start, (long)spare->size);
    }
    set_real_break(memory, memory->shown_break);
}

#endif
