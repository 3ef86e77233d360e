/* Loads the module that it is given, and then needs the loader's lock once more. */
#include <dlfcn.h>
#include <stddef.h>

int main(int count, char **arguments)
{
    return dlopen(arguments[count - 1], RTLD_NOW) == NULL || dlopen("libm.so.6", RTLD_NOW) == NULL;
}
