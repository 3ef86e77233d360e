/* GoogleTest's objects as libstdc++ lays them out, the same from 1.10 on. The library needs no C++ for them.
 */
#ifndef REPEAT_ADAPTERS_GTEST_LAYOUT_H
#define REPEAT_ADAPTERS_GTEST_LAYOUT_H

#include "preload/contract/frameworks/gtest.h"
#include "preload/runner/adapter.h"

#include <stdint.h>

typedef struct CxxString {
    const char *text;
    size_t length;
    char room[16];
} CxxString;

#define CXX_VECTOR(Item)                       \
    struct {                                   \
        __typeof__(Item) *begin, *end, *limit; \
    }

typedef enum PartType { PART_SUCCESS, PART_FAILURE, PART_FATAL_FAILURE, PART_SKIP } PartType;

/* A TestPartResult: one assertion that failed, or a skip. */
typedef struct Part {
    PartType type;
    CxxString file;
    int line;
    CxxString summary;
    CxxString message;
} Part;

/* A TestResult starts with a mutex, whose size depends on the release and the build. */
typedef struct TestResult {
    void *start;
} TestResult;

typedef struct ResultFields {
    CXX_VECTOR(Part) parts;
    CXX_VECTOR(char) properties;
    int death_test_count;
    int64_t start_time;
    int64_t milliseconds;
} ResultFields;

typedef struct Factory {
    const struct FactoryMethods {
        Code destructors[2];
        void *(*create_test)(void);
    } * methods;
} Factory;

typedef struct TestInfo {
    CxxString suite_name;
    CxxString name;
    const void *parameters[2];
    CxxString file;
    int line;
    const void *fixture_class;
    bool should_run;
    bool is_disabled;
    bool matches_filter;
    bool is_in_another_shard;
    const Factory *factory;
    TestResult result;
} TestInfo;

typedef struct TestSuite {
    const void *methods;
    CxxString name;
    const void *parameter;
    CXX_VECTOR(TestInfo *) tests;
    CXX_VECTOR(int) order;
    Code setup;
    Code teardown;
    bool should_run;
    int64_t times[2];
    TestResult own_result; /* of its fixtures */
} TestSuite;

typedef struct Repeater {
    const void *methods;
    bool is_forwarding; /* not in the process of a death test */
} Repeater;

typedef struct ReportWriter {
    const void *methods;
    CxxString path;
} ReportWriter;

typedef struct Listeners {
    const Repeater *repeater;
    const void *printer;
    const ReportWriter *report_writer; /* of XML or JSON */
} Listeners;

extern Symbol gtest_symbols[GTEST_SYMBOL_COUNT];

/* Finds where a TestResult keeps its fields. False if that is not as in any known release. */
bool gtest_layout_learn(void);
bool gtest_suite_is_sound(const TestSuite *suite);
ResultFields *result_fields(const TestResult *result);

#endif
