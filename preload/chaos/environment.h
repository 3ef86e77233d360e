/* The `env` mode: another machine's time zone, locale, umask and order of a folder's entries. */
#ifndef REPEAT_CHAOS_ENVIRONMENT_H
#define REPEAT_CHAOS_ENVIRONMENT_H

#include "preload/base/text.h"

#include <stdint.h>

/* Before main(). The choices last as long as the process. */
void environment_start(uint64_t seed);
void environment_describe(Text *text);

#endif
