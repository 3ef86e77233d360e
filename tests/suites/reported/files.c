/* Tests that use a fixed name, and so meet another copy of themselves or what an earlier run left. */
#include "../faults/suite.h"

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

TEST(listens_on_its_socket)
{
    const struct sockaddr_un address = {AF_UNIX, "control.socket"};
    const int server = socket(AF_UNIX, SOCK_STREAM, 0);
    unlink(address.sun_path);
    EXPECT(bind(server, (const struct sockaddr *)&address, sizeof address) == 0 && listen(server, 1) == 0);
    const int client = socket(AF_UNIX, SOCK_STREAM, 0);
    EXPECT(connect(client, (const struct sockaddr *)&address, sizeof address) == 0);
    close(client);
    close(server);
    unlink(address.sun_path);
}

TEST(profiles_into_a_folder)
{
    EXPECT(system("cd \"${TMPDIR:-.}\" && rm -rf profile && mkdir profile && touch profile/heap && "
                  "rm profile/heap && rmdir profile") == 0);
}

static void write_line(const char *path, const char *mode)
{
    FILE *file = fopen(path, mode);
    EXPECT(file != NULL && fputs("line\n", file) >= 0 && fclose(file) == 0);
}

TEST(includes_a_temporary_file)
{
    write_line("unit.inc", "w");
    FILE *included = fopen("unit.inc", "r");
    EXPECT(included != NULL && fgetc(included) == 'l' && fclose(included) == 0);
    remove("unit.inc");
}

TEST(exports_a_graph)
{
    EXPECT(access("graph.tsv", F_OK) != 0);
    write_line("graph.tsv", "w");
}

TEST(counts_a_partition)
{
    mkdir("storage", 0700);
    write_line("storage/partition", "a");
    struct stat partition;
    EXPECT(stat("storage/partition", &partition) == 0 && partition.st_size == 5);
}

TEST(makes_its_folder)
{
    EXPECT(mkdir("artifacts", 0700) == 0);
    rmdir("artifacts");
}

int main(void)
{
    return RUN_SUITE("files", MEMBER(listens_on_its_socket), MEMBER(profiles_into_a_folder),
                     MEMBER(includes_a_temporary_file), MEMBER(exports_a_graph), MEMBER(counts_a_partition),
                     MEMBER(makes_its_folder));
}
