/* What the tests of settings and rules files share. */
#ifndef TESTS_UNIT_POLICY_HELPERS_H
#define TESTS_UNIT_POLICY_HELPERS_H

#include "preload/contract/settings/config.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define UNUSED __attribute__((unused))
#define MILLISECONDS INT64_C(1000000)
#define SECONDS INT64_C(1000000000)
#define VARIABLES(...) ((const char *[]){__VA_ARGS__, NULL})
#define NO_VARIABLES ((const char *[]){NULL})
#define COUNT(array) (sizeof(array) / sizeof *(array))

static Arena arena;
static Text warnings;
static Text error;
static time_t now = 1767225600; /* 2026-01-01 */
static char scratch[] = "/tmp/librepeat-policy-XXXXXX";

static inline int enter_scratch(UNUSED void **state)
{
    return mkdtemp(scratch) == NULL || chdir(scratch) != 0;
}

static inline int leave_scratch(UNUSED void **state)
{
    unlink("rules.ini");
    return rmdir(scratch);
}

static inline void assert_holds(const Text *text, const char *part)
{
    if (strstr(text_string(text), part) == NULL)
        fail_msg("\"%s\" is not in \"%s\"", part, text_string(text));
}

static inline const Config *try_load(const char **variables)
{
    text_truncate(&warnings, 0);
    text_truncate(&error, 0);
    return config_load(&arena, (char *const *)variables, now, &warnings, &error);
}

static inline const Config *try_rule_bytes(const char *bytes, size_t length, const char **variables)
{
    FILE *file = fopen("rules.ini", "w");
    assert_int_equal(fwrite(bytes, 1, length, file), length);
    assert_int_equal(fclose(file), 0);
    const char *all[8] = {"REPEAT_CONFIG=rules.ini"};
    for (size_t i = 0; variables[i] != NULL; i++)
        all[i + 1] = variables[i];
    return try_load(all);
}

static inline const Config *try_rules(const char *rules, const char **variables)
{
    return try_rule_bytes(rules, strlen(rules), variables);
}

/* The settings of test `id` in the program test_x. */
static inline Settings settings_for(const Config *config, const char *id)
{
    assert_string_equal(text_string(&error), "");
    assert_non_null(config);
    Settings settings;
    assert_true(config_resolve(config, &(Subject){"test_x", id, "/src/tests/x.c"}, &settings, &error));
    return settings;
}

#endif
