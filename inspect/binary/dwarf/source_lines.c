#include "inspect/binary/dwarf/source_lines.h"

#include "inspect/binary/dwarf/function.h"
#include "inspect/binary/dwarf/line_table.h"
#include "inspect/binary/dwarf/sources.h"

enum { DEEPEST_SCOPE = 128 };

typedef struct Descent {
    Arena *arena;
    OpenCompileUnit unit;
    uint64_t address;
    bool covers;
    bool is_thorough;
    /* From the outside in. Each holds the line from which the next was called. */
    SourceLine lines[DEEPEST_INLINING];
    size_t count;
} Descent;

static void note_range(void *context, uint64_t start, uint64_t end)
{
    Descent *descent = context;
    descent->covers |= start <= descent->address && descent->address < end;
}

static bool covers(Descent *descent, Entry entry)
{
    descent->covers = false;
    entry_visit_ranges(entry, &descent->unit.tables, note_range, descent);
    return descent->covers;
}

static void enter_function(Descent *descent, Entry function)
{
    if (descent->count == DEEPEST_INLINING)
        descent->count--;
    else if (descent->count > 0) {
        SourceLine *caller = &descent->lines[descent->count - 1];
        caller->file = arena_string(descent->arena,
                                    entry_source_file(function, DW_AT_call_file, descent->unit.skeleton));
        entry_number(function, DW_AT_call_line, &caller->line);
    }
    descent->lines[descent->count++] =
        (SourceLine){.function = arena_string(descent->arena, function_name(function))};
}

/* Lambdas and nested functions lie inside entries that do not cover their code. */
static bool may_hold_functions(const Descent *descent, Dwarf_Half tag)
{
    return tag == DW_TAG_namespace ||
           (descent->is_thorough && (tag == DW_TAG_subprogram || tag == DW_TAG_lexical_block ||
                                     tag == DW_TAG_structure_type || tag == DW_TAG_class_type));
}

static bool descend(Descent *descent, Entry parent, int depth)
{
    bool is_found = false;
    Entry child = depth < DEEPEST_SCOPE ? entry_first_child(parent) : (Entry){0};
    for (; child.die != NULL && !is_found; entry_advance(&child)) {
        const Dwarf_Half tag = entry_tag(child);
        const bool is_function = tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine;
        if (is_function && covers(descent, child)) {
            enter_function(descent, child);
            descend(descent, child, depth + 1);
            is_found = true;
        } else if (tag == DW_TAG_lexical_block || may_hold_functions(descent, tag)) {
            is_found = descend(descent, child, depth + 1);
        }
    }
    entry_release(&child);
    return is_found;
}

static void read_line_table(const Descent *descent, SourceLine *line)
{
    const Entry root = descent->unit.skeleton.die != NULL ? descent->unit.skeleton : descent->unit.root;
    LineRow row;
    if (!line_table_find(root, descent->address, &row))
        return;
    line->line = row.line;
    line->file = arena_string(descent->arena, source_file_numbered(root, (Entry){0}, row.file));
}

size_t source_lines_at(CompileUnits *units, uint64_t address, SourceLine lines[DEEPEST_INLINING])
{
    Binary *binary = units->binary;
    Descent descent = {.arena = &binary->arena, .address = address};
    const size_t before =
        count_keys_up_to(units->ranges.items, units->ranges.count, sizeof *units->ranges.items, address);
    if (before > 0 && address < units->ranges.items[before - 1].end &&
        unit_open(&descent.unit, units, units->ranges.items[before - 1].unit)) {
        descent.is_thorough = !descend(&descent, descent.unit.root, 0);
        if (descent.is_thorough)
            descend(&descent, descent.unit.root, 0);
        read_line_table(&descent, &descent.lines[descent.count > 0 ? descent.count - 1 : 0]);
        unit_close(&descent.unit);
    }
    const Symbol *symbol = symbol_list_at(&binary->functions, address);
    if (descent.lines[0].function == NULL && symbol != NULL) {
        const Bytes name = symbol_source_name(symbol->name);
        descent.lines[0].function = arena_copy(&binary->arena, (const char *)name.start, name.size);
    }
    const size_t count = descent.count > 0 ? descent.count : 1;
    for (size_t i = 0; i < count; i++)
        lines[i] = descent.lines[count - 1 - i];
    return count;
}
