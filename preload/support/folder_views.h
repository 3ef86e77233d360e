/* Covers folders with overlays whose changes stay in memory. Needs a mount namespace of the caller's own. */
#ifndef REPEAT_SUPPORT_FOLDER_VIEWS_H
#define REPEAT_SUPPORT_FOLDER_VIEWS_H

#include "preload/support/namespaces.h"

/* `is_privileged` is false inside a user namespace. After a failure, `error` names the step that failed. */
bool folder_views_mount(const NamespaceOptions *options, bool is_privileged, Text *error);

#endif
