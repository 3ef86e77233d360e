/* Another preload, which stands in for the framework's function WRAPPED and passes each call on. */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>

#define QUOTED(name) #name
#define NAME_OF(macro) QUOTED(macro)

typedef intptr_t Function(intptr_t, intptr_t, intptr_t, intptr_t, intptr_t, intptr_t);
Function WRAPPED;

intptr_t WRAPPED(intptr_t a, intptr_t b, intptr_t c, intptr_t d, intptr_t e, intptr_t f)
{
    FILE *log = fopen("wrapped", "a");
    if (log != NULL) {
        fputs("called\n", log);
        fclose(log);
    }
    return ((Function *)dlsym(RTLD_NEXT, NAME_OF(WRAPPED)))(a, b, c, d, e, f);
}
