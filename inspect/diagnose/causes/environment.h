/* The cause `environment`: time zone, locale, umask, order of a folder's entries, or user. */
#ifndef REPEAT_DIAGNOSE_ENVIRONMENT_H
#define REPEAT_DIAGNOSE_ENVIRONMENT_H

#include "inspect/diagnose/study.h"

/* For a test that always has the same outcome here. True when it has found the factor. */
bool environment_try(const Study *study);

#endif
