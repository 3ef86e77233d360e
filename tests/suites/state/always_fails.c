/* Tests that are broken, but would pass on what an earlier attempt leaves of their input or their budget. */
#include "story.h"

#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/msg.h>
#include <sys/resource.h>
#include <sys/sem.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>

static const char records[] = "ok ok bad";
static int source = -1;
static DIR *folder;
static int *jobs_left;
static clock_t started;

static void fill(int descriptor)
{
    need(write(descriptor, records, strlen(records)) > 0);
}

static void open_nameless_file(void)
{
    fill(source = fileno(tmpfile()));
    lseek(source, 0, SEEK_SET);
}

static void expect_it_read_only(void)
{
    struct stat status;
    need(fstat(source, &status) == 0 && fchmod(source, S_IRUSR) == 0);
    assert_false(status.st_mode & S_IWUSR);
}

static void open_named_file(void)
{
    fill(source = open("records", O_RDWR | O_CREAT | O_TRUNC, S_IRUSR | S_IWUSR));
    lseek(source, 0, SEEK_SET);
}

static void use_ends(const int *ends)
{
    fill(ends[1]);
    close(ends[1]);
    source = ends[0];
}

static void open_pipe(void)
{
    int ends[2];
    need(pipe(ends) == 0);
    use_ends(ends);
}

static void open_socket(void)
{
    int ends[2];
    need(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    use_ends(ends);
}

/* The writer is no child, and writes only once the test has asked. */
static void start_daemon(void)
{
    int request[2];
    int reply[2];
    need(pipe(request) == 0 && pipe(reply) == 0);
    if (fork() == 0) {
        if (fork() == 0 && close(request[1]) == 0 && read(request[0], &(char){0}, 1) == 1)
            fill(reply[1]);
        _exit(0);
    }
    wait(NULL);
    close(reply[1]);
    dup2(request[1], 50);
    source = reply[0];
}

static void open_named_pipe(void)
{
    source = open("fifo", O_RDONLY | O_NONBLOCK);
}

static void read_once(void)
{
    char text[64] = "";
    assert_true(read(source, text, sizeof text - 1) <= 0 || strstr(text, "bad") == NULL);
}

static void use_stdin(void)
{
    source = STDIN_FILENO;
}

static void read_records(void)
{
    char text[64] = "";
    size_t length = 0;
    for (ssize_t got = 0; (got = read(source, text + length, sizeof text - 1 - length)) > 0;)
        length += (size_t)got;
    assert_null(strstr(text, "bad"));
}

static void ask_and_read(void)
{
    assert_int_equal(write(50, "?", 1), 1);
    read_records();
}

/* So that a test can send its input after the unit has begun. */
static void announce(void)
{
    puts("reading");
    fflush(stdout);
}

static void announce_and_read(void)
{
    announce();
    read_records();
}

/* These two stop at the bad record, and so leave the rest. */
static void read_lines(void)
{
    announce();
    for (char line[16]; fgets(line, sizeof line, stdin) != NULL;)
        assert_string_not_equal(line, "bad\n");
}

static void receive_records(void)
{
    announce();
    for (char record[3]; recv(source, record, sizeof record, 0) > 0;)
        assert_memory_not_equal(record, "bad", sizeof record);
}

static void read_all_lines(void)
{
    announce();
    char text[64] = "";
    assert_true(fread(text, 1, sizeof text - 1, stdin) == 0 || strstr(text, "bad") == NULL);
}

static void await_end_of_input(void)
{
    announce();
    poll(&(struct pollfd){source, POLLIN, 0}, 1, -1);
    fail();
}

typedef struct Record {
    long type;
    char text[4];
} Record;

/* The working folder is the test's own, so nobody else has its key. */
static key_t ipc_key(void)
{
    struct stat folder_status;
    need(stat(".", &folder_status) == 0);
    return strstr(story->name, "keyed") != NULL ? (key_t)(folder_status.st_ino ^ 0x72000000) : IPC_PRIVATE;
}

static void fill_queue(void)
{
    source = msgget(ipc_key(), IPC_CREAT | IPC_EXCL | S_IRUSR | S_IWUSR);
    need(msgsnd(source, &(Record){1, "bad"}, sizeof "bad", 0) == 0);
}

static void read_queue(void)
{
    Record record = {0};
    msgrcv(source, &record, sizeof record.text, 0, IPC_NOWAIT);
    msgctl(source, IPC_RMID, NULL);
    assert_string_not_equal(record.text, "bad");
}

static void raise_semaphore(void)
{
    source = semget(ipc_key(), 2, IPC_CREAT | IPC_EXCL | S_IRUSR | S_IWUSR);
    need(semctl(source, 1, SETVAL, 1) == 0);
}

static void expect_no_signal(void)
{
    const int taken = semop(source, &(struct sembuf){1, -1, IPC_NOWAIT}, 1);
    semctl(source, 0, IPC_RMID);
    assert_int_equal(taken, -1);
}

static void open_folder(void)
{
    mkdir("folder", S_IRWXU);
    mkdir("folder/bad", S_IRWXU);
    folder = opendir("folder");
}

static void read_folder(void)
{
    for (const struct dirent *entry = NULL; (entry = readdir(folder)) != NULL;)
        assert_string_not_equal(entry->d_name, "bad");
}

static void count_errors(void)
{
    source = eventfd(2, EFD_NONBLOCK);
}

static void expect_no_errors(void)
{
    assert_int_equal(eventfd_read(source, &(eventfd_t){0}), -1);
}

static void share_a_queue(void)
{
    jobs_left = mmap(NULL, sizeof *jobs_left, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    *jobs_left = 1;
}

static void share_a_protected_queue(void)
{
    share_a_queue();
    mprotect(jobs_left, sizeof *jobs_left, PROT_READ);
}

static void drain_the_queue(void)
{
    mprotect(jobs_left, sizeof *jobs_left, PROT_READ | PROT_WRITE);
    assert_int_equal(__atomic_exchange_n(jobs_left, 0, __ATOMIC_SEQ_CST), 0);
}

static void start_failing_child(void)
{
    if (fork() == 0)
        _exit(3);
}

static void collect_children(void)
{
    for (int status = 0; wait(&status) > 0;)
        assert_int_equal(status, 0);
}

static void compute(long milliseconds)
{
    for (const clock_t end = clock() + milliseconds * (CLOCKS_PER_SEC / 1000); clock() < end;)
        continue;
}

static void start_the_clock(void)
{
    compute(40);
    started = clock();
}

static void exceed_the_budget(void)
{
    compute(20);
    assert_true(clock() - started < CLOCKS_PER_SEC / 100);
}

static void exceed_it_by_getrusage(void)
{
    struct rusage used;
    getrusage(RUSAGE_SELF, &used);
    assert_true(used.ru_utime.tv_sec + used.ru_stime.tv_sec == 0 &&
                used.ru_utime.tv_usec + used.ru_stime.tv_usec < 30000);
}

/* Only a new start could bring the child back, and main() would then find no input. */
static void read_stdin_in_main(void)
{
    static char text[64];
    need(read(STDIN_FILENO, text, sizeof text - 1) >= 0);
    start_failing_child();
    source = strstr(text, "bad") != NULL;
}

static void check_what_main_read(void)
{
    assert_false(source);
}

int main(int count, char **arguments)
{
    static const Story stories[] = {
        {"nameless_file", open_nameless_file, read_records},
        {"nameless_mode", open_nameless_file, expect_it_read_only},
        {"named_file", open_named_file, read_records},
        {"pipe", open_pipe, read_records},
        {"socket", open_socket, read_records},
        {"daemon", start_daemon, ask_and_read},
        {"stdin", use_stdin, announce_and_read},
        {"lines", use_stdin, read_lines},
        {"all_lines", use_stdin, read_all_lines},
        {"recv", use_stdin, receive_records},
        {"no_input", use_stdin, await_end_of_input},
        {"named_pipe", open_named_pipe, read_once},
        {"stdin_in_main", read_stdin_in_main, check_what_main_read},
        {"message_queue", fill_queue, read_queue},
        {"semaphore", raise_semaphore, expect_no_signal},
        {"keyed_queue", fill_queue, read_queue},
        {"keyed_semaphore", raise_semaphore, expect_no_signal},
        {"folder", open_folder, read_folder},
        {"eventfd", count_errors, expect_no_errors},
        {"shared_memory", share_a_queue, drain_the_queue},
        {"protected_memory", share_a_protected_queue, drain_the_queue},
        {"child", start_failing_child, collect_children},
        {"clock", start_the_clock, exceed_the_budget},
        {"getrusage", start_the_clock, exceed_it_by_getrusage},
    };
    return run_story(stories, arguments[count - 1]);
}
