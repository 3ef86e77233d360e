/* Knows no framework. Runs suite_main() of each shared object that it is given, and adds up their statuses.
 */
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void *idle(void *unused)
{
    pause();
    return unused;
}

int main(int count, char **arguments)
{
    const int scope = getenv("GLOBAL") != NULL ? RTLD_GLOBAL : RTLD_LOCAL;
    pthread_t thread;
    if (getenv("THREAD") != NULL && pthread_create(&thread, NULL, idle, NULL) != 0)
        return 99;
    int failures = 0;
    for (int i = 1; i < count; i++) {
        void *module = dlopen(arguments[i], RTLD_NOW | scope);
        int (*suite_main)(void) = module != NULL ? (int (*)(void))dlsym(module, "suite_main") : NULL;
        if (suite_main == NULL) {
            fprintf(stderr, "%s\n", dlerror());
            return 99;
        }
        failures += suite_main();
        dlclose(module);
    }
    return failures;
}
