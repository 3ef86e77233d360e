/* The page tables are most of what it costs to copy a process. */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_PAGE_TABLES_H
#define REPEAT_ROLLBACK_SNAPSHOT_PAGE_TABLES_H

#include <stdint.h>

/*
 * Makes copies of this process inherit the page tables of its code, which saves a short attempt many page
 * faults. Worth it only before many copies. Where the kernel refuses, nothing changes.
 */
void page_tables_pass_on_code(void);

/*
 * Call before each snapshot, with the KiB of private memory that are resident. Once many snapshots have paid
 * for a large heap, the kernel is asked to move it into huge pages, each of which needs one entry in place of
 * 512. Only memory that is wholly resident is moved, so the process neither grows nor sees any other change.
 */
void page_tables_shrink(uint64_t resident_size);

#endif
