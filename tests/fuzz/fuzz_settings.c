/* The input is an environment, one variable to a line. */
#include "preload/contract/decision.h"
#include "preload/contract/settings/config.h"

#include <regex.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

enum { MOST_VARIABLES = 32 };

static void use(const Settings *settings, const char *message)
{
    if (settings->min_passes < 1 || settings->min_passes > settings->attempts ||
        settings->attempts > MOST_ATTEMPTS || settings->jobs < 1 || settings->jobs > MOST_JOBS ||
        settings->shard < 1 || settings->shard > settings->shard_count || settings->timeout < 0 ||
        retry_delay(settings, MOST_ATTEMPTS, settings->seed) < 0)
        abort();
    if (settings->retry_message != NULL) {
        regex_t compiled;
        if (regcomp(&compiled, settings->retry_message, REG_EXTENDED | REG_NOSUB) != 0)
            abort();
        (void)regexec(&compiled, message, 0, NULL, 0);
        regfree(&compiled);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Arena arena = {0};
    Text warnings = {0};
    Text error = {0};
    char *environment[MOST_VARIABLES + 1] = {NULL};
    char *rest = arena_copy(&arena, (const char *)data, size);
    for (size_t count = 0; rest != NULL && count < MOST_VARIABLES;) {
        const char *variable = strsep(&rest, "\n");
        /* The input must not choose files to open. */
        if (strncmp(variable, "REPEAT_CONFIG", strlen("REPEAT_CONFIG")) != 0)
            environment[count++] = strdup(variable);
    }

    const Config *config = config_load(&arena, environment, 0, &warnings, &error);
    Settings settings;
    if (config == NULL ? error.length == 0 || strchr(error.bytes, '\n') != NULL
                       : !config_resolve(config, &(Subject){"tests", "group/test", "a.c"}, &settings, &error))
        abort();
    if (config != NULL)
        use(&settings, arena_copy(&arena, (const char *)data, size));

    for (char **variable = environment; *variable != NULL; variable++)
        free(*variable);
    text_release(&warnings);
    text_release(&error);
    arena_release(&arena);
    return 0;
}
