#include "inspect/binary/unwind/unwinder.h"

#if defined(__x86_64__) || defined(__aarch64__)
#include <libunwind.h>
#include <string.h>

/* How every linker writes .eh_frame_hdr: version 1, then the encodings of a pointer, a count and the table.
 */
static const uint8_t usual_header[] = {1, DW_EH_PE_pcrel | DW_EH_PE_sdata4, DW_EH_PE_udata4,
                                       DW_EH_PE_datarel | DW_EH_PE_sdata4};

enum { COUNT_OFFSET = 8, TABLE_OFFSET = 12, MOST_FRAMES = 100 * 1000 };

/* libunwind exports this for unwinders that read files, as perf does, but has no header for it. */
#define search_unwind_table UNW_OBJ(dwarf_search_unwind_table)
int search_unwind_table(unw_addr_space_t space, unw_word_t address, unw_dyn_info_t *table,
                        unw_proc_info_t *info, int needs_rules, void *context);

typedef struct Subject {
    LoadedCode *code;
    ThreadSample thread;
    Bytes stack;
} Subject;

static int find_function(unw_addr_space_t space, unw_word_t address, unw_proc_info_t *info, int needs_rules,
                         void *context)
{
    const CodeFile *file = loaded_code_at(((Subject *)context)->code, address);
    const GElf_Phdr *segment = file != NULL ? elf_file_segment(&file->file, PT_GNU_EH_FRAME) : NULL;
    if (segment == NULL)
        return -UNW_ENOINFO;
    const Bytes header = elf_file_bytes_at(&file->file, segment->p_vaddr);
    Bytes field = bytes_from(header, COUNT_OFFSET);
    uint64_t count = 0;
    if (!bytes_take_number(&field, TABLE_OFFSET - COUNT_OFFSET, false, &count) ||
        memcmp(header.start, usual_header, sizeof usual_header) != 0)
        return -UNW_ENOINFO;
    const uint64_t base = file->bias + segment->p_vaddr;
    /* The length is in words, and each entry takes one. */
    unw_dyn_info_t table = {
        .start_ip = file->start,
        .end_ip = file->end,
        .format = UNW_INFO_FORMAT_REMOTE_TABLE,
        .u.rti = {.segbase = base, .table_len = count, .table_data = base + TABLE_OFFSET}};
    return search_unwind_table(space, address, &table, info, needs_rules, context);
}

static void forget_function(unw_addr_space_t space, unw_proc_info_t *info, void *context)
{
    (void)space, (void)info, (void)context;
}

static int find_generated_code(unw_addr_space_t space, unw_word_t *list, void *context)
{
    (void)space, (void)list, (void)context;
    return -UNW_ENOINFO;
}

static bool read_stack(const Subject *subject, uint64_t address, uint64_t *word)
{
    Bytes bytes = bytes_from(subject->stack, address - subject->thread.stack_start);
    return bytes_take_number(&bytes, sizeof *word, false, word);
}

static int read_memory(unw_addr_space_t space, unw_word_t address, unw_word_t *word, int writes,
                       void *context)
{
    (void)space;
    const Subject *subject = context;
    if (writes)
        return -UNW_EINVAL;
    if (!read_stack(subject, address, word) && !loaded_code_read(subject->code, address, word))
        return -UNW_EINVAL;
    return 0;
}

static int read_register(unw_addr_space_t space, unw_regnum_t number, unw_word_t *word, int writes,
                         void *context)
{
    (void)space;
    if (writes || number < 0 || number > PROGRAM_COUNTER)
        return -UNW_EBADREG;
    *word = ((const Subject *)context)->thread.registers[number];
    return 0;
}

static int read_float_register(unw_addr_space_t space, unw_regnum_t number, unw_fpreg_t *value, int writes,
                               void *context)
{
    (void)space, (void)number, (void)value, (void)writes, (void)context;
    return -UNW_EBADREG;
}

/* After a call through a bad pointer there is no function yet, but the way back is at hand. */
static void undo_call(Subject *subject)
{
    uint64_t *registers = subject->thread.registers;
#ifdef __x86_64__
    read_stack(subject, registers[STACK_POINTER], &registers[PROGRAM_COUNTER]);
    registers[STACK_POINTER] += sizeof(uint64_t);
#else
    registers[PROGRAM_COUNTER] = registers[LINK_REGISTER];
#endif
    registers[PROGRAM_COUNTER]--;
}

void unwind_thread(LoadedCode *code, ThreadSample thread, Bytes stack, FrameVisitor *visit, void *context)
{
    Subject subject = {code, thread, stack};
    if (!visit(context, thread.registers[PROGRAM_COUNTER]))
        return;
    if (loaded_code_at(code, thread.registers[PROGRAM_COUNTER]) == NULL) {
        undo_call(&subject);
        const uint64_t caller = subject.thread.registers[PROGRAM_COUNTER];
        if (loaded_code_at(code, caller) == NULL || !visit(context, caller))
            return;
    }
    unw_accessors_t accessors = {.find_proc_info = find_function,
                                 .put_unwind_info = forget_function,
                                 .get_dyn_info_list_addr = find_generated_code,
                                 .access_mem = read_memory,
                                 .access_reg = read_register,
                                 .access_fpreg = read_float_register};
    unw_addr_space_t space = unw_create_addr_space(&accessors, 0);
    if (space == NULL)
        return;
    unw_set_caching_policy(space, UNW_CACHE_GLOBAL);
    unw_cursor_t cursor;
    bool goes_on = unw_init_remote(&cursor, space, &subject) == 0;
    for (int frames = 0; goes_on && frames < MOST_FRAMES && unw_step(&cursor) > 0; frames++) {
        unw_word_t address = 0;
        unw_get_reg(&cursor, UNW_REG_IP, &address);
        /* A frame that a signal interrupted has made no call. */
        address -= unw_is_signal_frame(&cursor) <= 0;
        goes_on = loaded_code_at(code, address) != NULL && visit(context, address);
    }
    unw_destroy_addr_space(space);
}
#else
void unwind_thread(LoadedCode *code, ThreadSample thread, Bytes stack, FrameVisitor *visit, void *context)
{
    (void)code, (void)thread, (void)stack, (void)visit, (void)context;
}
#endif
