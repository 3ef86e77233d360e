/* Which reports CMocka writes, and how to keep it from writing them. */
#ifndef REPEAT_ADAPTERS_CMOCKA_FORMAT_H
#define REPEAT_ADAPTERS_CMOCKA_FORMAT_H

#include <stdbool.h>
#include <stdint.h>

/* As 2.x numbers them. 1.x has one format at a time, and numbers it by the position of its bit. */
enum { FORMAT_PLAIN = 1, FORMAT_SUBUNIT = 2, FORMAT_TAP = 4, FORMAT_XML = 8 };

typedef struct FormatLimit {
    bool is_set;
    uint32_t choice;
    char *variable;
} FormatLimit;

void format_note_choice(uint32_t output);
unsigned format_in_force(void);
/* Whether stdout carries a format for programs to read. */
bool format_is_for_machines(void);
/* Tells the engine of the XML file that this group is about to create. */
void format_announce_file(const char *group);

/* Turns off all formats but these, until format_restore(). Call it only once CMocka has begun a group. */
FormatLimit format_limit(unsigned formats);
void format_restore(FormatLimit limit);

#endif
