/* Lets one source be a CMocka program or, with -DWITH_CHECK, a Check program whose cases are all called core.
 */
#ifndef FAULTS_SUITE_H
#define FAULTS_SUITE_H

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#ifdef WITH_CHECK
#include <check.h>
#define TEST(name) static void name(int index __attribute__((unused)))
#define FAIL(text) ck_abort_msg("%s", text)
typedef TFun TestFunction;
#else
#include <cmocka.h>
#define TEST(name) static void name(void **state __attribute__((unused)))
#define FAIL(text) _assert_true(0, text, __FILE__, __LINE__)
typedef CMUnitTestFunction TestFunction;
#endif

#define EXPECT(condition) ((condition) ? (void)0 : (FAIL(#condition), abort()))

typedef struct Member {
    const char *name;
    TestFunction function;
} Member;

#define MEMBER(function) ((Member){#function, function})
#define RUN_SUITE(name, ...) \
    run_suite(name, (const Member[]){__VA_ARGS__}, sizeof((const Member[]){__VA_ARGS__}) / sizeof(Member))

/* If set, the suites that are run from now on have a setup, which fails unless this returns true. */
extern bool (*suite_setup)(void);

/* 1 if a test failed. */
int run_suite(const char *name, const Member *members, size_t count);

#endif
