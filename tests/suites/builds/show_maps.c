/* Copies the memory map to the file `maps` when the program ends. */
#include <stdio.h>

__attribute__((destructor)) static void show_maps(void)
{
    FILE *from = fopen("/proc/self/maps", "r");
    FILE *to = fopen("maps", "w");
    for (int byte = 0; (byte = getc(from)) != EOF;)
        putc(byte, to);
    fclose(from);
    fclose(to);
}
