/* Arguments and paths are bytes, and JSON is UTF-8. */
#ifndef REPEAT_LIB_JSON_TEXT_H
#define REPEAT_LIB_JSON_TEXT_H

#include <jansson.h>

/* A string in which each byte that is not UTF-8 has become U+FFFD. */
json_t *json_text(const char *bytes);

#endif
