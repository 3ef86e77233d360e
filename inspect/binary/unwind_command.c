#include "inspect/binary/unwind/unwinder.h"
#include "inspect/commands.h"
#include "inspect/lib/child_reader.h"
#include "inspect/lib/display.h"
#include "preload/base/files.h"
#include "preload/base/status.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST_FRAMES_SHOWN = 64, MOST_TIMES_SHOWN = 5 };

static const char usage[] = "Usage: repeat-inspect unwind LIBRARY <SAMPLE\n"
                            "Read the stacks that librepeat has copied from a process, and print for each "
                            "frame the thread, function,\n"
                            "line, file and module, separated by tabs. Frames in LIBRARY are left out.\n";

typedef struct Request {
    Text sample;
    const char *left_out;
    bool with_dwarf;
} Request;

typedef struct Printer {
    const Request *request;
    LoadedCode *code;
    FILE *output;
    unsigned thread;
    uint64_t shown[MOST_FRAMES_SHOWN];
    size_t shown_count;
} Printer;

static void print_field(FILE *output, const char *text, char end)
{
    terminal_put(output, text != NULL ? text : "");
    fputc(end, output);
}

/* A deep recursion would crowd out the calls that led to it. */
static bool is_shown_enough(const Printer *printer, uint64_t address)
{
    size_t times = 0;
    for (size_t i = 0; i < printer->shown_count; i++)
        times += printer->shown[i] == address;
    return times >= MOST_TIMES_SHOWN;
}

/* Where libc's debug file is installed, expanding it would take longer than all the rest. */
static bool is_libc(const char *path)
{
    return strncmp(path_base_name(path), "libc.so.", strlen("libc.so.")) == 0;
}

static bool print_frame(void *context, uint64_t address)
{
    Printer *printer = context;
    CodeFile *file = loaded_code_at(printer->code, address);
    if ((file != NULL && strcmp(file->path, printer->request->left_out) == 0) ||
        is_shown_enough(printer, address))
        return true;
    SourceLine lines[DEEPEST_INLINING] = {{0}};
    const size_t count =
        file != NULL
            ? code_file_lines(file, address, printer->request->with_dwarf && !is_libc(file->path), lines)
            : 1;
    for (size_t i = 0; i < count; i++) {
        fprintf(printer->output, "%u\t", printer->thread);
        print_field(printer->output, lines[i].function, '\t');
        fprintf(printer->output, "%" PRIu64 "\t", lines[i].line);
        print_field(printer->output, lines[i].file, '\t');
        print_field(printer->output, file != NULL ? file->path : NULL, '\n');
    }
    printer->shown[printer->shown_count++] = address;
    const char *function = lines[count - 1].function;
    return printer->shown_count < MOST_FRAMES_SHOWN && (function == NULL || strcmp(function, "main") != 0);
}

static void print_threads(const Request *request, FILE *output)
{
    LoadedCode code = {.maps = text_string(&request->sample)};
    Bytes rest =
        bytes_from((Bytes){(const uint8_t *)code.maps, request->sample.length}, strlen(code.maps) + 1);
    ThreadSample thread;
    for (unsigned number = 1; rest.size >= sizeof thread; number++) {
        memcpy(&thread, rest.start, sizeof thread);
        const Bytes stack = bytes_slice(rest, sizeof thread, thread.stack_size);
        Printer printer = {.request = request, .code = &code, .output = output, .thread = number};
        unwind_thread(&code, thread, stack, print_frame, &printer);
        rest = bytes_from(rest, sizeof thread + stack.size);
    }
    loaded_code_deinit(&code);
}

static int answer(void *context)
{
    char *lines = NULL;
    size_t size = 0;
    FILE *output = open_memstream(&lines, &size);
    if (output == NULL)
        return STATUS_CANNOT_GO_ON;
    print_threads(context, output);
    fclose(output);
    fwrite(lines, 1, size, stdout);
    free(lines);
    return 0;
}

int command_unwind(int argc, char **argv)
{
    if (argc != 2 || strcmp(argv[1], "--help") == 0) {
        fputs(usage, argc == 2 ? stdout : stderr);
        return argc == 2 ? 0 : STATUS_BAD_INPUT;
    }
    Request request = {.left_out = argv[1], .with_dwarf = true};
    text_add_file_part(&request.sample, STDIN_FILENO, 0, SIZE_MAX);
    Problem problem = {0};
    int status = child_reader_run(answer, &request, "the sampled program", &problem);
    /* Bare names are better than no stack. */
    if (problem_occurred(&problem)) {
        problem_warn(&problem);
        request.with_dwarf = false;
        status = child_reader_run(answer, &request, "the sampled program", &problem);
    }
    text_release(&request.sample);
    return status;
}
