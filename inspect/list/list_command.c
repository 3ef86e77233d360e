#include "inspect/binary/executable/executable_command.h"
#include "inspect/commands.h"
#include "inspect/lib/display.h"
#include "inspect/lib/json.h"
#include "inspect/list/listing.h"
#include "preload/base/text.h"

#include <inttypes.h>
#include <string.h>

enum { WIDEST_COLUMN = 60 };

static const char usage[] =
    "Usage: repeat-inspect list [--json] PROGRAM\n"
    "Examples:\n"
    "  repeat-inspect list build/test_cache\n"
    "  repeat-inspect list --json build/test_cache\n"
    "\n"
    "Lists the tests and fixtures of PROGRAM, with file and line, without running it.\n"
    "A test is shown by its whole ID where the code reveals that, and otherwise by\n"
    "the name of its function.\n"
    "\n"
    "  --json   Prints an object with \"tests\" and \"fixtures\".\n"
    "\n"
    "See man repeat-inspect for more.\n";

/* One item at a time and to a line, which keeps memory flat and suits grep. */
static void print_json_array(const Listing *listing, ItemKind kind, const char *key)
{
    printf("  \"%s\": [", key);
    const char *separator = "";
    for (size_t i = 0; i < listing->all.count; i++) {
        const Item *item = &listing->all.items[i];
        if (item->kind != kind)
            continue;
        json_t *object = json_pack("{s:o, s:o, s:I, s:o, s:s}", "name", json_text(item->name), "file",
                                   json_text(item->file), "line", (json_int_t)item->line, "function",
                                   json_text(item->function), "framework", item->framework);
        if (item->label != NULL)
            json_object_set_new(object, "label", json_text(item->label));
        if (item->id != NULL)
            json_object_set_new(object, "id", json_text(item->id));
        printf("%s\n    ", separator);
        json_dumpf(object, stdout, 0);
        json_decref(object);
        separator = ",";
    }
    fputs(separator[0] != '\0' ? "\n  ]" : "]", stdout);
}

static void print_json(const Listing *listing)
{
    puts("{");
    print_json_array(listing, ITEM_TEST, "tests");
    puts(",");
    print_json_array(listing, ITEM_FIXTURE, "fixtures");
    puts("\n}");
}

static const char *title_of(const Item *item)
{
    return item->id != NULL ? item->id : item->name;
}

static void print_table(const Listing *listing)
{
    size_t width = 0;
    for (size_t i = 0; i < listing->all.count; i++) {
        const size_t length = strlen(title_of(&listing->all.items[i]));
        width = length > width && length <= WIDEST_COLUMN ? length : width;
    }
    size_t tests = 0;
    for (size_t i = 0; i < listing->all.count; i++) {
        const Item *item = &listing->all.items[i];
        const size_t length = strlen(title_of(item));
        tests += item->kind == ITEM_TEST;
        fputs(item->kind == ITEM_TEST ? "test     " : "fixture  ", stdout);
        terminal_put(stdout, title_of(item));
        if (item->file != NULL) {
            printf("%*s  ", length < width ? (int)(width - length) : 0, "");
            terminal_put(stdout, item->file);
            printf(":%" PRIu64, item->line);
        }
        if (item->id == NULL && item->label != NULL && strcmp(item->label, item->name) != 0) {
            fputs("  as ", stdout);
            terminal_put(stdout, item->label);
        }
        putchar('\n');
    }
    const size_t fixtures = listing->all.count - tests;
    printf("%zu test%s, %zu fixture%s\n", tests, tests == 1 ? "" : "s", fixtures, fixtures == 1 ? "" : "s");
}

static int list(const Executable *program, const char *path, bool as_json)
{
    (void)path;
    Listing listing;
    Problem problem = {0};
    const bool listed = listing_init(&listing, program, &problem);
    for (size_t i = 0; listed && i < listing.warnings.count; i++)
        problem_warn(&listing.warnings.items[i]);
    if (listed)
        (as_json ? print_json : print_table)(&listing);
    listing_deinit(&listing);
    return listed ? 0 : problem_refuse(&problem);
}

int command_list(int argc, char **argv)
{
    static const ExecutableCommand command = {.usage = usage, .takes_json = true, .examine = list};
    return executable_command_run(&command, argc, argv);
}
