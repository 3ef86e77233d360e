/* Accepts only extended regular expressions that glibc can compile and run without blowing up. */
#ifndef REPEAT_POLICY_REGEX_CHECK_H
#define REPEAT_POLICY_REGEX_CHECK_H

#include "preload/support/text.h"

#include <stdbool.h>

bool regex_is_acceptable(const char *regex, Text *cause);

#endif
