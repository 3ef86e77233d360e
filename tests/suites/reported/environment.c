/* Tests that depend on the machine's time zone, locale, umask, order of folder entries or user. */
#include "../faults/suite.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <locale.h>
#include <sys/stat.h>
#include <time.h>

TEST(archive_time_is_londons)
{
    struct tm stored = {.tm_year = 110, .tm_mon = 6, .tm_mday = 1, .tm_hour = 12, .tm_isdst = -1};
    EXPECT(mktime(&stored) == 1277982000);
}

TEST(formats_a_fixed_time)
{
    const time_t moment = 1700000000;
    char day[16];
    strftime(day, sizeof day, "%F", localtime(&moment));
    EXPECT(strcmp(day, "2023-11-14") == 0);
}

static mode_t mode_of_new_folder(mode_t wanted)
{
    char name[32];
    snprintf(name, sizeof name, "made-%d", (int)getpid());
    struct stat folder;
    EXPECT(mkdir(name, wanted) == 0 && stat(name, &folder) == 0 && rmdir(name) == 0);
    return folder.st_mode & 0777;
}

TEST(group_cannot_write)
{
    EXPECT((mode_of_new_folder(0777) & S_IWGRP) == 0);
}

TEST(others_may_read)
{
    EXPECT((mode_of_new_folder(0744) & S_IRWXO) == S_IROTH);
}

TEST(parses_a_number_before_a_comma)
{
    char *end = NULL;
    EXPECT(strtod("1,2", &end) == 1 && *end == ',');
}

TEST(searches_files_in_order)
{
    char folder[] = "searchXXXXXX";
    EXPECT(mkdtemp(folder) != NULL && chdir(folder) == 0);
    close(creat("empty.txt", 0600));
    close(creat("nonempty.txt", 0600));
    struct dirent **entries = NULL;
    const int count = scandir(".", &entries, NULL, NULL);
    char found[64] = "";
    for (int i = 0; i < count; i++) {
        if (unlink(entries[i]->d_name) == 0)
            strncat(found, entries[i]->d_name, 1);
    }
    EXPECT(chdir("..") == 0 && rmdir(folder) == 0);
    EXPECT(strcmp(found, "en") == 0);
}

TEST(reports_a_folder_without_access)
{
    char folder[] = "closedXXXXXX";
    EXPECT(mkdtemp(folder) != NULL && chmod(folder, 0) == 0);
    const int error = opendir(folder) == NULL ? errno : 0;
    rmdir(folder);
    EXPECT(error == EACCES);
}

int main(void)
{
    setlocale(LC_ALL, "");
    return RUN_SUITE("environment", MEMBER(archive_time_is_londons), MEMBER(formats_a_fixed_time),
                     MEMBER(group_cannot_write), MEMBER(others_may_read),
                     MEMBER(parses_a_number_before_a_comma), MEMBER(searches_files_in_order),
                     MEMBER(reports_a_folder_without_access));
}
