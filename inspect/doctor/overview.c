#include "inspect/doctor/overview.h"

#include "inspect/binary/executable/libtool.h"
#include "inspect/doctor/checkup.h"
#include "inspect/doctor/details.h"
#include "inspect/lib/child_reader.h"
#include "inspect/lib/display.h"
#include "inspect/lib/paths.h"
#include "inspect/lib/problem.h"
#include "preload/base/arena.h"
#include "preload/base/files.h"
#include "preload/base/status.h"
#include "preload/base/text.h"

#include <dirent.h>
#include <elf.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

/* Finds the programs in a build folder. */

typedef void PathVisitor(void *context, const char *path);

static int is_wanted(const struct dirent *entry)
{
    const char *name = entry->d_name;
    return name[0] != '.' && strcmp(name, "CMakeFiles") != 0 && strcmp(name, "meson-private") != 0;
}

static bool is_program(const char *path)
{
    struct stat status;
    char start[SELFMAG + 1];
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode) ||
        (status.st_mode & (S_IXUSR | S_IXGRP | S_IXOTH)) == 0)
        return false;
    if (read_small_file(path, start, sizeof start) && strcmp(start, ELFMAG) == 0)
        return true;
    Arena script = {0};
    const bool is_wrapper = libtool_read_wrapper(path, &script).program != NULL;
    arena_release(&script);
    return is_wrapper;
}

/*
 * Visits, in the order of their names, the executable ELF files and libtool wrappers at any depth. It follows
 * no link to a folder, and leaves out hidden folders and those where build systems try the compiler. A folder
 * that cannot be read goes to `problem`, and the search goes on. The paths lie in `arena`.
 */
static void folder_search(const char *folder, Arena *arena, PathVisitor *visit, void *context,
                          Problem *problem)
{
    struct dirent **entries = NULL;
    const int count = scandir(folder, &entries, is_wanted, alphasort);
    if (count < 0)
        problem_note(problem, folder, "cannot read it: %s", strerror(errno));
    for (int i = 0; i < count; i++) {
        const char *path = path_printf(arena, "%s%s%s", folder, folder[strlen(folder) - 1] == '/' ? "" : "/",
                                       entries[i]->d_name);
        struct stat status;
        if (lstat(path, &status) == 0 && S_ISDIR(status.st_mode))
            folder_search(path, arena, visit, context, problem);
        else if (is_program(path))
            visit(context, path);
        free(entries[i]);
    }
    free(entries);
}

typedef enum State { STATE_HOOKABLE, STATE_NO_FRAMEWORK, STATE_REFUSED, STATE_UNREADABLE, STATE_COUNT } State;

/* What the child that read one program hands back. */
typedef struct Reply {
    State state;
    bool is_library;
    char frameworks[128];
    char advice[3][2 * PATH_MAX];
} Reply;

typedef struct Row {
    const char *path;
    State state;
    const char *frameworks;
    const char *advice[3]; /* The obstacle, a fix and another fix; empty where there is none. */
} Row;

typedef struct Overview {
    Arena arena;
    Reply *reply;
    const char *path;  /* Of the program that is being read. */
    bool is_searching; /* It was found in a folder, and need not be a test. */
    Vector(Row) rows;
    size_t counts[STATE_COUNT];
    int status;
} Overview;

static void put_advice(Reply *reply, size_t index, const char *text)
{
    snprintf(reply->advice[index], sizeof reply->advice[index], "%s", text != NULL ? text : "");
}

static void reply_with(Reply *reply, const Executable *program, const char *path)
{
    Checkup checkup;
    checkup_init(&checkup, program, path);
    Text names = {0};
    for (size_t i = 0; i < checkup.uses.count; i++)
        text_printf(&names, "%s%s (%s)", names.length > 0 ? ", " : "", checkup.uses.items[i].framework->name,
                    checkup.uses.items[i].is_shared ? "shared" : "built in");
    snprintf(reply->frameworks, sizeof reply->frameworks, "%s",
             names.length > 0 ? text_string(&names) : "none");
    reply->state = checkup.obstacle == NULL  ? STATE_HOOKABLE
                   : checkup.uses.count == 0 ? STATE_NO_FRAMEWORK
                                             : STATE_REFUSED;
    reply->is_library = is_shared_object(program->first);
    put_advice(reply, 0, checkup.obstacle);
    put_advice(reply, 1, checkup.fix);
    put_advice(reply, 2, checkup.other_fix);
    text_release(&names);
    checkup_deinit(&checkup);
}

static int read_program(void *context)
{
    const Overview *overview = context;
    Executable program;
    Problem problem = {0};
    if (executable_open(&program, overview->path, &problem))
        reply_with(overview->reply, &program, overview->path);
    else
        put_advice(overview->reply, 0, problem.text);
    executable_close(&program);
    return 0;
}

static void raise_status(Overview *overview, int status)
{
    overview->status = status > overview->status ? status : overview->status;
}

static void add_row(void *context, const char *path)
{
    Overview *overview = context;
    Reply *reply = overview->reply;
    *reply = (Reply){.state = STATE_UNREADABLE, .frameworks = "?"};
    overview->path = path;
    Problem problem = {0};
    child_reader_run(read_program, overview, path, &problem);
    if (problem_occurred(&problem)) {
        *reply = (Reply){.state = STATE_UNREADABLE, .frameworks = "?"};
        put_advice(reply, 0, problem.text);
    }
    if (overview->is_searching && reply->is_library)
        return;
    Arena *arena = &overview->arena;
    Row row = {.path = path, .state = reply->state, .frameworks = arena_string(arena, reply->frameworks)};
    for (size_t i = 0; i < sizeof row.advice / sizeof row.advice[0]; i++)
        row.advice[i] = arena_string(arena, reply->advice[i]);
    vector_add_in(arena, &overview->rows, row);
    overview->counts[row.state]++;
    if (row.state == STATE_UNREADABLE)
        raise_status(overview, STATUS_BAD_INPUT);
    else if (row.state == STATE_REFUSED || (row.state == STATE_NO_FRAMEWORK && !overview->is_searching))
        raise_status(overview, STATUS_FAILED);
}

static void add_argument(Overview *overview, const char *path)
{
    struct stat status;
    overview->is_searching = stat(path, &status) == 0 && S_ISDIR(status.st_mode);
    if (!overview->is_searching) {
        add_row(overview, path);
        return;
    }
    const size_t before = overview->rows.count;
    Problem problem = {0};
    folder_search(path, &overview->arena, add_row, overview, &problem);
    if (overview->rows.count == before)
        problem_note(&problem, path, "it is a folder without programs; build the tests first");
    if (problem_occurred(&problem))
        raise_status(overview, problem_refuse(&problem));
}

static void print_cell(const char *text, size_t width)
{
    terminal_put(stdout, text);
    printf("%*s", (int)(width - strlen(text) + 2), "");
}

static void print_table(const Overview *overview)
{
    static const char *const answers[STATE_COUNT] = {"yes", "no", "no", "cannot be read"};
    size_t path_width = strlen("PROGRAM");
    size_t framework_width = strlen("FRAMEWORK");
    VECTOR_EACH (row, &overview->rows) {
        path_width = strlen(row->path) > path_width ? strlen(row->path) : path_width;
        framework_width =
            strlen(row->frameworks) > framework_width ? strlen(row->frameworks) : framework_width;
    }
    print_cell("PROGRAM", path_width);
    print_cell("FRAMEWORK", framework_width);
    puts("HOOKABLE");
    VECTOR_EACH (row, &overview->rows) {
        print_cell(row->path, path_width);
        print_cell(row->frameworks, framework_width);
        puts(answers[row->state]);
    }
}

static void print_advice(const Row *row)
{
    static const char *const labels[] = {": ", "  fix: ", "  or:  "};
    putchar('\n');
    /* A problem starts with the path already. */
    terminal_put(stdout, row->state == STATE_REFUSED ? row->path : "");
    for (size_t i = 0; i < sizeof labels / sizeof labels[0] && row->advice[i][0] != '\0'; i++) {
        fputs(row->state == STATE_REFUSED ? labels[i] : "", stdout);
        terminal_put(stdout, row->advice[i]);
        putchar('\n');
    }
}

static void print_totals(const Overview *overview)
{
    const size_t others = overview->counts[STATE_NO_FRAMEWORK];
    printf("\n%zu of %zu program%s can be hooked.\n", overview->counts[STATE_HOOKABLE], overview->rows.count,
           overview->rows.count == 1 ? "" : "s");
    if (others > 0)
        printf(
            "%zu use%s no test framework that librepeat knows. Under ctest, meson test, automake or prove,\n"
            "`repeat-run --unhooked repeat` repeats such a test as a whole.\n",
            others, others == 1 ? "s" : "");
}

int overview_print(char *const *paths, size_t count)
{
    Overview overview = {
        .reply = mmap(NULL, sizeof(Reply), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0)};
    if (overview.reply == MAP_FAILED) {
        fprintf(stderr, "repeat-inspect: mmap: %s\n", strerror(errno));
        return STATUS_CANNOT_GO_ON;
    }
    for (size_t i = 0; i < count; i++)
        add_argument(&overview, paths[i]);
    if (overview.rows.count > 0) {
        print_table(&overview);
        VECTOR_EACH (row, &overview.rows) {
            if (row->state >= STATE_REFUSED)
                print_advice(row);
        }
        print_totals(&overview);
        details_print_machine();
    }
    if (overview.counts[STATE_HOOKABLE] == 0)
        raise_status(&overview, STATUS_FAILED);
    munmap(overview.reply, sizeof(Reply));
    arena_release(&overview.arena);
    return overview.status;
}
