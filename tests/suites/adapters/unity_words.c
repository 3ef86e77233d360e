/* Prints the words of Unity's summary in Unity's way, but holds no Unity. */
#include <stdio.h>

static const char *const volatile words[] = {" Failures ", " Ignored ", "-----------------------"};

__attribute__((used)) static void print_words(void)
{
    for (size_t i = 0; i < sizeof words / sizeof words[0]; i++) {
        fputs(words[i], stdout);
        putchar('\n');
    }
}

__attribute__((weak)) int main(void)
{
    print_words();
    return 0;
}
