/* Accepts only extended regular expressions that glibc can compile and run without blowing up. */
#ifndef REPEAT_CONTRACT_PATTERNS_REGEX_CHECK_H
#define REPEAT_CONTRACT_PATTERNS_REGEX_CHECK_H

#include "preload/base/text.h"

#include <stdbool.h>

bool regex_is_acceptable(const char *regex, Text *cause);

#endif
