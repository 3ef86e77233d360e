/*
 * The addresses that a function's code takes, and the calls that it makes with them.
 *
 * The code is read once from top to bottom, ignoring its branches, while following which register holds which
 * address. That is wrong where paths join, but compilers load an argument just before its call or keep it in
 * one register throughout, and nothing else is asked of it.
 */
#ifndef REPEAT_BINARY_CODE_SCAN_H
#define REPEAT_BINARY_CODE_SCAN_H

#include "inspect/binary/code/address_space.h"
#include "preload/base/table.h"
#include "preload/base/vector.h"

enum { TRACE_REGISTERS = 32, TRACE_ARGUMENTS = 6 };

typedef struct Use {
    uint64_t address;
    bool is_stored;
} Use;

typedef struct Call {
    uint64_t target;
    uint64_t arguments[TRACE_ARGUMENTS]; /* 0 where not known. */
} Call;

/* Stands for the value of the function's own parameter. No address looks like it. */
#define TRACE_PARAMETER(index) (UINT64_C(0x7A) << 56 | (uint64_t)(index) << 48)
/* Stands for what call number `index` of the function has returned. */
#define TRACE_RESULT(index) (UINT64_C(0x7B) << 56 | (uint64_t)(index))

/* A parameter that the function keeps in its frame, as unoptimised code does. */
typedef struct Spill {
    unsigned base; /* register */
    uint64_t offset;
} Spill;

typedef struct Trace {
    const AddressSpace *space;
    bool follows_parameters; /* They then show in the arguments of calls. */
    bool follows_results;    /* So do the results of earlier calls. */
    Spill spills[TRACE_ARGUMENTS];
    Table(uint64_t) frame;               /* By place; only when it follows results. */
    uint64_t registers[TRACE_REGISTERS]; /* 0 where not known. */
    uint64_t stored_import; /* The imported function whose address was written since the last call, or 0. */
    Vector(Use) uses;
    Vector(Call) calls;
    Arena arena;
} Trace;

/* How a machine passes arguments. */
typedef struct Convention {
    uint8_t arguments[TRACE_ARGUMENTS];
    uint32_t preserved; /* One bit for each register that a call leaves alone. */
} Convention;

/* Start with a Trace that is zeroed but for `space` and what it follows. Each call replaces what the
 * last one found. */
void trace_function(Trace *trace, const Symbol *function);
void trace_deinit(Trace *trace);
/* The function that starts at `address`, or that the linker's stub there leads to, or NULL. */
const Symbol *trace_resolve(const AddressSpace *space, uint64_t address);

/* For the machines' decoders. */
void trace_use(Trace *trace, uint64_t address, bool is_stored);
void trace_set(Trace *trace, unsigned destination, uint64_t address);
void trace_load(Trace *trace, unsigned destination, uint64_t address);
void trace_begin(Trace *trace, const Convention *convention);
void trace_spill(Trace *trace, Spill place, uint64_t value);
/* Follows trace_load(), which knows nothing of the frame. */
void trace_reload(Trace *trace, Spill place, unsigned destination);
void trace_call(Trace *trace, const Convention *convention, uint64_t target, bool returns);

void trace_x86_64(Trace *trace, Bytes code, uint64_t address);
void trace_aarch64(Trace *trace, Bytes code, uint64_t address);
/* The address of the slot that the stub at the start of `code` jumps through, or 0. */
uint64_t stub_slot_x86_64(Bytes code, uint64_t address);
uint64_t stub_slot_aarch64(Bytes code, uint64_t address);

#endif
