#include "inspect/binary/code/pause_sites.h"
#include "inspect/commands.h"
#include "preload/base/files.h"
#include "preload/base/status.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* Reading an installed library of more bytes would delay each run, and its code is seldom where threads meet.
 */
enum { LARGEST_INSTALLED_LIBRARY = 8 * 1024 * 1024 };

static const char usage[] =
    "Usage: repeat-inspect pause-sites - <MODULES\n"
    "Write, in a binary form for librepeat, the instructions of each module at which\n"
    "REPEAT_CHAOS=sched can hold a thread up.\n";

static void answer(const char *path, bool is_program)
{
    Sites sites = {0};
    CodeOrigin origin = is_program ? CODE_OF_PROGRAM : CODE_INSTALLED;
    Problem problem = {0};
    ElfFile file;
    if (elf_file_open(&file, path, &problem) && binary_check(&file, &problem) && space_can_read(&file)) {
        Binary binary;
        binary_init(&binary, &file);
        if (!is_program && binary_is_of_user(&binary))
            origin = CODE_OF_USERS_LIBRARY;
        if (origin != CODE_INSTALLED || file.contents.size <= LARGEST_INSTALLED_LIBRARY) {
            AddressSpace space;
            space_init(&space, &binary);
            pause_sites_find(&space, &binary, origin, &sites);
            space_deinit(&space);
        }
        binary_deinit(&binary);
    }
    elf_file_close(&file);
    fwrite(&(SitesHeader){(uint32_t)sites.count, origin}, sizeof(SitesHeader), 1, stdout);
    if (sites.count > 0)
        fwrite(sites.items, sizeof(Site), sites.count, stdout);
    vector_release(&sites);
}

int command_pause_sites(int argc, char **argv)
{
    if (argc != 2 || strcmp(argv[1], "-") != 0) {
        const bool is_asked_for = argc == 2 && strcmp(argv[1], "--help") == 0;
        fputs(usage, is_asked_for ? stdout : stderr);
        return is_asked_for ? 0 : STATUS_BAD_INPUT;
    }
    Text question = {0};
    text_add_file_part(&question, STDIN_FILENO, 0, SIZE_MAX);
    char *rest = question.bytes;
    for (const char *line = strsep(&rest, "\n"); rest != NULL && line[0] != '\0'; line = strsep(&rest, "\n"))
        answer(line + 1, line[0] == 'p');
    text_release(&question);
    return 0;
}
