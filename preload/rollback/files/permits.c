#include "preload/rollback/files/permits.h"

#include "preload/rollback/files/exemptions.h"

typedef struct Permit {
    Key key;
    Inode *folder;
} Permit;

static Board *board;
/* A test can overwrite the board, but not these. Withdrawn ones stay, for the calls that are under way. */
static Permit permits[PERMIT_COUNT];
static size_t last_claimed;

Board *permits_make_board(void)
{
    board = pages_map_shared(sizeof *board);
    return board;
}

void permits_grant(pid_t thread, const char *path, Inode *folder)
{
    if (board == NULL)
        return;
    const Key key = permit_key(board, thread, path);
    Permit *permit = &permits[key % PERMIT_COUNT];
    /* An announcement could no longer be matched to its folder. */
    for (size_t i = 0; permit->key != 0 && permit->key != key && i < ANNOUNCEMENT_COUNT; i++) {
        if (board->announcements[i].state != STAGE_FREE && board->announcements[i].permit == permit->key)
            return;
    }
    *permit = (Permit){key, folder};
    board->permits[key % PERMIT_COUNT] = key;
}

void permits_withdraw(void)
{
    if (board != NULL)
        board->generation++;
}

static bool is_about(const Announcement *announcement, const Inode *folder, const char *text, uint32_t event)
{
    const Permit *permit = &permits[announcement->permit % PERMIT_COUNT];
    return announcement->event == event && permit->key == announcement->permit && permit->folder == folder &&
           strncmp(announcement->name, text, sizeof announcement->name) == 0;
}

static Name *record_name(Inode *folder, const char *text)
{
    Name *name = name_get(folder, text);
    name->is_report = exemptions_name_report(folder->identity, text);
    for (Level level = 0; level < LEVEL_COUNT; level++) {
        if (name->at[level] == NULL && journal_is_recording(level) && folder->at[level] != NULL)
            journal_add_binding(level, name);
        if (name->at[level] != NULL)
            name->at[level]->is_only_appended = false;
    }
    return name;
}

Name *permits_claim(Inode *folder, const char *text, uint32_t event)
{
    for (size_t i = 1; board != NULL && board->announced > 0 && i <= ANNOUNCEMENT_COUNT; i++) {
        const size_t index = (last_claimed + i) % ANNOUNCEMENT_COUNT;
        Announcement *announcement = &board->announcements[index];
        uint64_t state = announcement->state;
        if (state % STAGE_COUNT < STAGE_ANNOUNCED || !is_about(announcement, folder, text, event))
            continue;
        /* The thread may be concluding it just now, either way. */
        const uint64_t use = state / STAGE_COUNT;
        while (state / STAGE_COUNT == use) {
            if (atomic_compare_exchange_strong(&announcement->state, &state, STAGE_FREE)) {
                last_claimed = index;
                return record_name(folder, text);
            }
        }
    }
    return NULL;
}

void permits_settle(bool (*catch_up)(void))
{
    permits_withdraw();
    catch_up();
    for (size_t i = 0; board != NULL && board->announced > 0 && i < ANNOUNCEMENT_COUNT; i++) {
        _Atomic uint64_t *state = &board->announcements[i].state;
        const uint64_t before = *state;
        if (before == STAGE_FREE)
            continue;
        catch_up();
        if (atomic_exchange(state, STAGE_FREE) == before && before % STAGE_COUNT == STAGE_DONE)
            journals_fail("a folder was moved or replaced while files were being created in it");
    }
    memset(permits, 0, sizeof permits);
}
