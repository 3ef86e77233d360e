#include "preload/contract/run_labels.h"

#include "preload/contract/variables.h"

const char *revision_named(const Settings *settings, char *const *environment)
{
    static const char variables[][16] = {"GITHUB_SHA", "CI_COMMIT_SHA"};
    if (settings->revision != NULL)
        return settings->revision;
    for (size_t i = 0; i < sizeof variables / sizeof *variables; i++) {
        const char *commit = environment_value(environment, variables[i]);
        if (commit != NULL && *commit != '\0')
            return commit;
    }
    return NULL;
}
