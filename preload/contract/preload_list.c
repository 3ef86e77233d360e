#include "preload/contract/preload_list.h"

#include <string.h>

bool preload_list_add_others(Text *others, const char *list)
{
    bool has_ours = false;
    while (list != NULL && *list != '\0') {
        const size_t length = strcspn(list, " :");
        const size_t start = others->length;
        text_add_bytes(others, list, length);
        const bool is_ours = strcmp(path_base_name(others->bytes + start), OWN_LIBRARY_NAME) == 0;
        if (is_ours || length == 0)
            text_truncate(others, start);
        else
            text_add(others, ":");
        has_ours |= is_ours;
        list += length + (list[length] != '\0');
    }
    return has_ours;
}
