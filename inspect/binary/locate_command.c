#include "inspect/binary/dwarf/definitions.h"
#include "inspect/commands.h"
#include "inspect/lib/child_reader.h"
#include "inspect/lib/display.h"
#include "preload/base/status.h"
#include "preload/base/vector.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_ADDRESSES = 10 * 1000 * 1000, LONGEST_LINE = 62 };

typedef struct Request {
    Arena arena;
    const char *path;
    Vector(Definition) definitions;
    Detail detail;
} Request;

static const char usage[] = "Usage: repeat-inspect locate MODULE\n"
                            "Read link-time addresses in hexadecimal, one to a line, and print for each the\n"
                            "name, line and file of the function there, separated by tabs.\n";

static bool parse_address(const char *line, uint64_t *address)
{
    line += strspn(line, " \t");
    char *end = NULL;
    errno = 0;
    *address = strtoull(line, &end, 16);
    return isxdigit((unsigned char)line[0]) && errno == 0 && end[strspn(end, " \t\r\n")] == '\0';
}

static bool read_addresses(Request *request, Problem *problem)
{
    static const char source[] = "standard input";
    char line[LONGEST_LINE + sizeof "\n"];
    while (fgets(line, sizeof line, stdin) != NULL) {
        uint64_t address = 0;
        if (!parse_address(line, &address) || (strchr(line, '\n') == NULL && !feof(stdin)))
            return PROBLEM(problem, source, "line %zu is not a hexadecimal address",
                           request->definitions.count + 1);
        if (request->definitions.count == MOST_ADDRESSES)
            return PROBLEM(problem, source, "more than the limit of %d addresses", MOST_ADDRESSES);
        vector_add_in(&request->arena, &request->definitions, (Definition){.address = address});
    }
    return !ferror(stdin) || PROBLEM(problem, source, "cannot read it: %s", strerror(errno));
}

static void print_definition(const Definition *definition)
{
    terminal_put(stdout, definition->name != NULL ? definition->name : "");
    printf("\t%" PRIu64 "\t", definition->line);
    terminal_put(stdout, definition->file != NULL ? definition->file : "");
    putchar('\n');
}

static int answer(void *context)
{
    const Request *request = context;
    Problem problem = {0};
    ElfFile file;
    if (!elf_file_open(&file, request->path, &problem) || !binary_check(&file, &problem)) {
        elf_file_close(&file);
        return problem_refuse(&problem);
    }
    Binary binary;
    binary_init(&binary, &file);
    definitions_find(&binary, request->definitions.items, request->definitions.count, request->detail,
                     &problem);
    problem_warn(&problem);
    for (size_t i = 0; i < request->definitions.count; i++)
        print_definition(&request->definitions.items[i]);
    binary_deinit(&binary);
    elf_file_close(&file);
    return 0;
}

static int answer_in_child(Request *request)
{
    Problem problem = {0};
    int status = child_reader_run(answer, request, request->path, &problem);
    if (!problem_occurred(&problem))
        return status;
    /* A report with bare names is better than one with none. */
    problem_warn(&problem);
    problem = (Problem){0};
    request->detail = DETAIL_NAME;
    status = child_reader_run(answer, request, request->path, &problem);
    return problem_occurred(&problem) ? problem_refuse(&problem) : status;
}

int command_locate(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "--help") == 0) {
        fputs(usage, stdout);
        return 0;
    }
    if (argc != 2) {
        fputs(usage, stderr);
        return STATUS_BAD_INPUT;
    }
    Request request = {.path = argv[1], .detail = DETAIL_PLACE};
    Problem problem = {0};
    const int status =
        read_addresses(&request, &problem) ? answer_in_child(&request) : problem_refuse(&problem);
    arena_release(&request.arena);
    return status;
}
