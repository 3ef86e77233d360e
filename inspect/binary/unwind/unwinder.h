/* Walks a sampled stack with libunwind, by the tables in .eh_frame, so that it needs no frame pointers. */
#ifndef REPEAT_BINARY_UNWIND_UNWINDER_H
#define REPEAT_BINARY_UNWIND_UNWINDER_H

#include "inspect/binary/unwind/loaded_code.h"
#include "preload/linux/stack_sample.h"

/* `address` lies inside the instruction that was running, or inside the call. False stops the walk. */
typedef bool FrameVisitor(void *context, uint64_t address);

/* From the innermost frame outwards, as far as the copy of the stack reaches. */
void unwind_thread(LoadedCode *code, ThreadSample thread, Bytes stack, FrameVisitor *visit, void *context);

#endif
