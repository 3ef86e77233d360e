/* Copies a string without its terminator. */
#include "suite.h"

static char *folder_of(const char *path)
{
    char *folder = malloc(300);
    folder[299] = '\0';
    memcpy(folder, path, (size_t)(strrchr(path, '/') - path));
    return folder;
}

TEST(finds_the_folder)
{
    char *folder = folder_of("/usr/share/dictionaries/words");
    const bool is_right = strcmp(folder, "/usr/share/dictionaries") == 0;
    free(folder);
    EXPECT(is_right);
}

int main(void)
{
    return RUN_SUITE("paths", MEMBER(finds_the_folder));
}
