#include "inspect/binary/dwarf/function.h"

#include "inspect/binary/dwarf/sources.h"

#include <string.h>

/* Real chains of references are a few links long; a corrupt one may be a circle. */
enum { LONGEST_CHAIN = 32 };

/* Optimised code refers to an abstract entry, and a C++ definition to its declaration. */
static Entry origin_of(Entry entry)
{
    const Entry origin = entry_follow(entry, DW_AT_abstract_origin);
    return origin.die != NULL ? origin : entry_follow(entry, DW_AT_specification);
}

/* The nearest entry, from `entry` through its origins, that has the attribute. */
static Entry holder_of(Entry entry, Dwarf_Half attribute)
{
    Entry holder = entry_has(entry, attribute) ? entry_at(entry.file, entry_offset(entry)) : origin_of(entry);
    for (int links = 0; holder.die != NULL && !entry_has(holder, attribute); links++)
        entry_replace(&holder, links < LONGEST_CHAIN ? origin_of(holder) : (Entry){0});
    return holder;
}

const char *function_name(Entry function)
{
    const char *name = entry_string(function, DW_AT_name);
    if (name != NULL)
        return name;
    Entry holder = holder_of(function, DW_AT_name);
    name = entry_string(holder, DW_AT_name);
    entry_release(&holder);
    return name;
}

void function_read_place(Entry function, const OpenCompileUnit *unit, Definition *definition, Arena *arena)
{
    const char *name = function_name(function);
    if (name != NULL)
        definition->name = arena_string(arena, name);
    Entry holder = holder_of(function, DW_AT_decl_line);
    entry_number(holder, DW_AT_decl_line, &definition->line);
    entry_replace(&holder, holder_of(function, DW_AT_decl_file));
    definition->file = arena_string(arena, entry_source_file(holder, DW_AT_decl_file, unit->skeleton));
    entry_release(&holder);
}

static bool is_another_name(Dwarf_Half tag)
{
    return tag == DW_TAG_typedef || tag == DW_TAG_const_type || tag == DW_TAG_volatile_type ||
           tag == DW_TAG_restrict_type || tag == DW_TAG_atomic_type;
}

static ValueType value_type(Entry entry)
{
    Entry type = holder_of(entry, DW_AT_type);
    unsigned pointers = 0;
    bool is_void = type.die == NULL;
    for (int links = 0; type.die != NULL; links++) {
        is_void = !entry_has(type, DW_AT_type);
        entry_replace(&type, links < LONGEST_CHAIN ? entry_follow(type, DW_AT_type) : (Entry){0});
        const Dwarf_Half tag = entry_tag(type);
        pointers += tag == DW_TAG_pointer_type;
        if (tag != DW_TAG_pointer_type && !is_another_name(tag))
            break;
    }
    uint64_t size = 0;
    const bool is_int = entry_tag(type) == DW_TAG_base_type &&
                        entry_number(type, DW_AT_byte_size, &size) != NUMBER_ABSENT && size == 4;
    entry_release(&type);
    if (pointers == 0)
        return is_void ? TYPE_VOID : is_int ? TYPE_INT : TYPE_OTHER;
    if (pointers == 2)
        return is_void ? TYPE_STATE : TYPE_TYPED_STATE;
    return TYPE_OTHER;
}

/* clang -gline-tables-only and gcc -g1 leave out all types, so that every function reads as void (void). */
static bool lacks_types(Entry function)
{
    Entry entry = holder_of(function, DW_AT_decl_line);
    if (entry.die == NULL)
        return true;
    const bool is_prototyped = entry_has(entry, DW_AT_prototyped);
    entry_replace(&entry, entry_unit(entry));
    const char *producer = entry_string(entry, DW_AT_producer);
    entry_release(&entry);
    return !is_prototyped && producer != NULL && strstr(producer, " -g1") != NULL;
}

Signature function_signature(Entry function)
{
    /* Optimised code may have lost parameters; the abstract entry has them all. */
    Entry abstract = entry_follow(function, DW_AT_abstract_origin);
    Signature signature = {.result = value_type(function), .parameter = TYPE_VOID};
    Entry child = entry_first_child(abstract.die != NULL ? abstract : function);
    for (; child.die != NULL && signature.parameter != TYPE_OTHER; entry_advance(&child)) {
        if (entry_tag(child) == DW_TAG_formal_parameter)
            signature.parameter = signature.parameter == TYPE_VOID ? value_type(child) : TYPE_OTHER;
    }
    entry_release(&child);
    entry_release(&abstract);
    if (signature.result == TYPE_VOID && signature.parameter == TYPE_VOID && lacks_types(function))
        return (Signature){TYPE_UNKNOWN, TYPE_UNKNOWN};
    return signature;
}
