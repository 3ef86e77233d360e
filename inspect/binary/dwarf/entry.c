#include "inspect/binary/dwarf/entry.h"

typedef struct Attribute {
    Dwarf_Attribute handle;
    Dwarf_Half form;
} Attribute;

static Entry entry_if(DwarfFile *file, int result, Dwarf_Die *die)
{
    return (Entry){file, dwarf_file_ok(file, result) ? *die : NULL};
}

Entry entry_at(DwarfFile *file, uint64_t offset)
{
    Dwarf_Die die = NULL;
    return entry_if(file, dwarf_offdie_b(file->debug, offset, true, &die, &file->error), &die);
}

Entry entry_first_child(Entry parent)
{
    Dwarf_Die die = NULL;
    return entry_if(parent.file, dwarf_child(parent.die, &die, &parent.file->error), &die);
}

Entry entry_unit(Entry entry)
{
    Dwarf_Off offset = 0;
    if (!dwarf_file_ok(entry.file, dwarf_CU_dieoffset_given_die(entry.die, &offset, &entry.file->error)))
        return (Entry){0};
    return entry_at(entry.file, offset);
}

void entry_replace(Entry *entry, Entry next)
{
    if (entry->die != NULL)
        dwarf_dealloc_die(entry->die);
    *entry = next;
}

void entry_release(Entry *entry)
{
    entry_replace(entry, (Entry){0});
}

void entry_advance(Entry *entry)
{
    DwarfFile *file = entry->file;
    Dwarf_Die die = NULL;
    Entry next = entry_if(file, dwarf_siblingof_b(file->debug, entry->die, true, &die, &file->error), &die);
    if (next.die != NULL && entry_offset(next) <= entry_offset(*entry)) {
        dwarf_file_note_corrupt(file, "an entry's sibling lies before it");
        entry_release(&next);
    }
    entry_replace(entry, next);
}

Dwarf_Half entry_tag(Entry entry)
{
    Dwarf_Half tag = 0;
    if (entry.die != NULL)
        dwarf_file_ok(entry.file, dwarf_tag(entry.die, &tag, &entry.file->error));
    return tag;
}

uint64_t entry_offset(Entry entry)
{
    Dwarf_Off offset = 0;
    dwarf_file_ok(entry.file, dwarf_dieoffset(entry.die, &offset, &entry.file->error));
    return offset;
}

bool entry_has(Entry entry, Dwarf_Half attribute)
{
    Dwarf_Bool present = false;
    return dwarf_file_ok(entry.file, dwarf_hasattr(entry.die, attribute, &present, &entry.file->error)) &&
           present;
}

static bool attribute_open(Entry entry, Dwarf_Half name, Attribute *attribute)
{
    DwarfFile *file = entry.file;
    if (entry.die == NULL ||
        !dwarf_file_ok(file, dwarf_attr(entry.die, name, &attribute->handle, &file->error)))
        return false;
    attribute->form = 0;
    dwarf_file_ok(file, dwarf_whatform(attribute->handle, &attribute->form, &file->error));
    return true;
}

Entry entry_follow(Entry entry, Dwarf_Half name)
{
    Attribute attribute;
    if (!attribute_open(entry, name, &attribute))
        return (Entry){0};
    DwarfFile *file = entry.file;
    DwarfFile *home = attribute.form == DW_FORM_GNU_ref_alt ? file->common : file;
    Dwarf_Off offset = 0;
    /* Type units hold classes and enumerations, which nothing here needs to look into. */
    const bool found = home != NULL && attribute.form != DW_FORM_ref_sig8 &&
                       attribute.form != DW_FORM_ref_sup4 &&
                       dwarf_file_ok(file, dwarf_global_formref(attribute.handle, &offset, &file->error));
    dwarf_dealloc_attribute(attribute.handle);
    return found ? entry_at(home, offset) : (Entry){0};
}

const char *entry_string(Entry entry, Dwarf_Half name)
{
    Attribute attribute;
    if (!attribute_open(entry, name, &attribute))
        return NULL;
    DwarfFile *file = entry.file;
    const char *string = NULL;
    char *own = NULL;
    Dwarf_Off offset = 0;
    if (attribute.form == DW_FORM_GNU_strp_alt || attribute.form == DW_FORM_strp_sup) {
        if (file->common != NULL &&
            dwarf_file_ok(file, dwarf_global_formref(attribute.handle, &offset, &file->error)))
            string = bytes_string(dwarf_file_section(file->common, ".debug_str"), offset);
    } else if (dwarf_file_ok(file, dwarf_formstring(attribute.handle, &own, &file->error))) {
        string = own;
    }
    dwarf_dealloc_attribute(attribute.handle);
    return string;
}

NumberKind entry_number(Entry entry, Dwarf_Half name, uint64_t *number)
{
    Attribute attribute;
    if (!attribute_open(entry, name, &attribute))
        return NUMBER_ABSENT;
    Dwarf_Error *error = &entry.file->error;
    Dwarf_Unsigned value = 0;
    Dwarf_Signed signed_value = 0;
    NumberKind kind = NUMBER_PLAIN;
    int result = DW_DLV_NO_ENTRY;
    switch (attribute.form) {
    case DW_FORM_addr:
        kind = NUMBER_ADDRESS;
        result = dwarf_formaddr(attribute.handle, &value, error);
        break;
    case DW_FORM_addrx:
    case DW_FORM_addrx1:
    case DW_FORM_addrx2:
    case DW_FORM_addrx3:
    case DW_FORM_addrx4:
    case DW_FORM_GNU_addr_index:
        kind = NUMBER_INDEX;
        result = dwarf_get_debug_addr_index(attribute.handle, &value, error);
        break;
    case DW_FORM_rnglistx:
        kind = NUMBER_INDEX;
        result = dwarf_formudata(attribute.handle, &value, error);
        break;
    case DW_FORM_sec_offset:
        result = dwarf_global_formref(attribute.handle, &value, error);
        break;
    case DW_FORM_sdata:
    case DW_FORM_implicit_const:
        result = dwarf_formsdata(attribute.handle, &signed_value, error);
        value = (Dwarf_Unsigned)signed_value;
        break;
    default:
        result = dwarf_formudata(attribute.handle, &value, error);
        break;
    }
    dwarf_dealloc_attribute(attribute.handle);
    if (!dwarf_file_ok(entry.file, result))
        return NUMBER_ABSENT;
    *number = value;
    return kind;
}
