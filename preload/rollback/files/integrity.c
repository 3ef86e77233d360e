#include "preload/rollback/files/integrity.h"

static bool is_none_or_record(Ref record)
{
    return record == 0 || store_at(record) != NULL;
}

static bool has_all_folders(const Name *name)
{
    for (unsigned depth = 0; name != NULL && depth <= DEEPEST_FOLDER * 2; depth++) {
        const File *folder = store_at(name->folder);
        if (folder == NULL)
            return false;
        name = store_at(folder->name != 0 ? folder->name : folder->old_name);
    }
    return true;
}

/* A record that has lost its mark gets listed again, which closes the list to a circle. */
typedef struct CircleSearch {
    const void *awaited;
    uint32_t steps;
} CircleSearch;

/* Brent's method. */
static bool comes_again(CircleSearch *search, const void *record)
{
    if (record == search->awaited)
        return true;
    search->steps++;
    if ((search->steps & (search->steps - 1)) == 0)
        search->awaited = record;
    return false;
}

static bool names_are_intact(Level level)
{
    CircleSearch search = {0};
    FOR_EACH_NAME (name, level) {
        const Binding *binding = &name->at[level];
        if (comes_again(&search, name) || !binding->is_listed || !is_none_or_record(binding->next) ||
            !is_none_or_record(binding->old) || !is_none_or_record(name->now) || !has_all_folders(name))
            return false;
    }
    return is_none_or_record(journal->since[level].names);
}

static bool files_are_intact(Level level)
{
    CircleSearch search = {0};
    FOR_EACH_FILE (file, level) {
        if (comes_again(&search, file) || !file->at[level].is_listed ||
            !is_none_or_record(file->at[level].next) || !is_none_or_record(file->name) ||
            !has_all_folders(store_at(file->name)))
            return false;
    }
    return is_none_or_record(journal->since[level].files);
}

void integrity_check(Level level)
{
    if (names_are_intact(level) && files_are_intact(level))
        return;
    /* Records that still count as listed would hide their later changes. */
    journal->is_blind = true;
    FOR_EACH_LEVEL (failed) {
        level_fail(failed, "a test has overwritten the record of them", "", "");
        journal->since[failed].files = journal->since[failed].names = 0;
    }
}
