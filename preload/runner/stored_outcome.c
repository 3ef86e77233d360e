#include "preload/runner/stored_outcome.h"

#include <string.h>

static const char *store_string(char *room, size_t size, const char *string)
{
    if (string == NULL)
        return NULL;
    const size_t length = strnlen(string, size - 1);
    memmove(room, string, length);
    room[length] = '\0';
    return room;
}

void outcome_store(StoredOutcome *stored, const TestOutcome *outcome)
{
    stored->outcome = *outcome;
    stored->outcome.message = store_string(stored->message, sizeof stored->message, outcome->message);
    stored->outcome.file = store_string(stored->file, sizeof stored->file, outcome->file);
}

bool outcome_is_other_failure(const TestOutcome *first, const TestOutcome *second)
{
    return result_is_bad(first->result) && result_is_bad(second->result) && first->message != NULL &&
           second->message != NULL && strncmp(first->message, second->message, LONGEST_MESSAGE - 1) != 0;
}
