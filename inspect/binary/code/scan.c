#include "inspect/binary/code/scan.h"

#include <string.h>

static bool is_x86_64(const AddressSpace *space)
{
    return space->file->header.e_machine == EM_X86_64;
}

void trace_function(Trace *trace, const Symbol *function)
{
    const AddressSpace *space = trace->space;
    memset(trace->registers, 0, sizeof trace->registers);
    trace->stored_import = 0;
    trace->uses.count = 0;
    trace->calls.count = 0;
    table_release(&trace->frame);

    /* No code is read twice, whatever sizes the symbols claim. */
    const SymbolList *all = &space->functions;
    const size_t next = count_keys_up_to(all->items, all->count, sizeof *all->items, function->address);
    Bytes code = bytes_slice(space_bytes(space, function->address), 0, function->size);
    if (next < all->count)
        code = bytes_slice(code, 0, all->items[next].address - function->address);
    (is_x86_64(space) ? trace_x86_64 : trace_aarch64)(trace, code, function->address);
}

void trace_deinit(Trace *trace)
{
    table_release(&trace->frame);
    arena_release(&trace->arena);
}

const Symbol *trace_resolve(const AddressSpace *space, uint64_t address)
{
    if (space_region(space, address) == REGION_STUBS) {
        const uint64_t slot =
            (is_x86_64(space) ? stub_slot_x86_64 : stub_slot_aarch64)(space_bytes(space, address), address);
        address = space_pointer(space, slot);
    }
    return space_function(space, address);
}

void trace_use(Trace *trace, uint64_t address, bool is_stored)
{
    if (address == 0)
        return;
    const Symbol *stored = is_stored ? trace_resolve(trace->space, address) : NULL;
    if (stored != NULL && symbol_is_imported(stored))
        trace->stored_import = address;
    vector_add_in(&trace->arena, &trace->uses, (Use){address, is_stored});
}

void trace_set(Trace *trace, unsigned destination, uint64_t address)
{
    trace->registers[destination] = address;
    trace_use(trace, address, false);
}

void trace_load(Trace *trace, unsigned destination, uint64_t address)
{
    trace_use(trace, address, false);
    trace_set(trace, destination, address != 0 ? space_pointer(trace->space, address) : 0);
}

void trace_begin(Trace *trace, const Convention *convention)
{
    for (size_t i = 0; i < TRACE_ARGUMENTS; i++) {
        trace->spills[i] = (Spill){.base = TRACE_REGISTERS};
        if (trace->follows_parameters)
            trace->registers[convention->arguments[i]] = TRACE_PARAMETER(i);
    }
}

void trace_spill(Trace *trace, Spill place, uint64_t value)
{
    if (trace->follows_results)
        *table_get(&trace->frame, key_mix(place.base, place.offset), &trace->arena) = value;
    for (size_t i = 0; trace->follows_parameters && i < TRACE_ARGUMENTS; i++) {
        Spill *spill = &trace->spills[i];
        if (value == TRACE_PARAMETER(i) && spill->base == TRACE_REGISTERS)
            *spill = place;
        else if (value != TRACE_PARAMETER(i) && spill->base == place.base && spill->offset == place.offset)
            spill->base = TRACE_REGISTERS;
    }
}

void trace_reload(Trace *trace, Spill place, unsigned destination)
{
    const uint64_t *kept = table_find(&trace->frame, key_mix(place.base, place.offset));
    if (kept != NULL && *kept - TRACE_RESULT(0) < trace->calls.count)
        trace->registers[destination] = *kept;
    for (size_t i = 0; trace->follows_parameters && i < TRACE_ARGUMENTS; i++) {
        if (trace->spills[i].base == place.base && trace->spills[i].offset == place.offset)
            trace->registers[destination] = TRACE_PARAMETER(i);
    }
}

void trace_call(Trace *trace, const Convention *convention, uint64_t target, bool returns)
{
    /* Without optimisation, a macro that casts a function calls it through a local variable. */
    target = target != 0 ? target : trace->stored_import;
    trace->stored_import = 0;
    if (target != 0) {
        Call *call = vector_add_in(&trace->arena, &trace->calls, (Call){.target = target});
        for (size_t i = 0; i < TRACE_ARGUMENTS; i++)
            call->arguments[i] = trace->registers[convention->arguments[i]];
    }
    for (unsigned i = 0; returns && i < TRACE_REGISTERS; i++) {
        if ((convention->preserved >> i & 1) == 0)
            trace->registers[i] = 0;
    }
    /* Both machines return a pointer in their first register. */
    if (trace->follows_results && returns && target != 0)
        trace->registers[0] = TRACE_RESULT(trace->calls.count - 1);
}
