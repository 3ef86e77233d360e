#ifndef REPEAT_ROLLBACK_SNAPSHOT_PAGE_TABLES_H
#define REPEAT_ROLLBACK_SNAPSHOT_PAGE_TABLES_H

/*
 * Makes copies of this process inherit the page tables of its code, which saves a short attempt many page
 * faults. Worth it only before many copies. Where the kernel refuses, nothing changes.
 */
void page_tables_pass_on_code(void);

#endif
