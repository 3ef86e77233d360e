/* Preloaded, it crashes where some releases of libdwarf may on a corrupt line table. */
#include <signal.h>

int dwarf_srcfiles(void)
{
    signal(SIGSEGV, SIG_DFL);
    return raise(SIGSEGV);
}
