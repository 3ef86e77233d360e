/* What may show that a function is being registered as a test or a fixture. */
#ifndef REPEAT_LIST_EVIDENCE_H
#define REPEAT_LIST_EVIDENCE_H

typedef enum Evidence {
    EVIDENCE_NAMED = 1 << 0, /* Its own name is at hand as a string, as the frameworks' macros arrange. */
    EVIDENCE_NAMED_AS_FIXTURE = 1 << 1, /* So is "SOMETHING_" and its name, as in CMocka's legacy macros. */
    EVIDENCE_STORED = 1 << 2,           /* Written to memory, or found in a table. */
    EVIDENCE_IN_VARIABLE = 1 << 3,      /* Found in a variable, which may be about anything. */
    EVIDENCE_CMOCKA_TEST = 1 << 4,      /* By its place in what looks like an array of CMUnitTest. */
    EVIDENCE_CMOCKA_FIXTURE = 1 << 5,
    EVIDENCE_CHECK_TEST = 1 << 6,     /* By its place in what looks like a TTest. */
    EVIDENCE_START_TEST = 1 << 7,     /* Its name is that of the TTest and "_fn". */
    EVIDENCE_PASSED_AS_TEST = 1 << 8, /* To the framework. */
    EVIDENCE_PASSED_AS_FIXTURE = 1 << 9,
    EVIDENCE_PASSED_TO_REGISTRAR = 1 << 10,
    EVIDENCE_PASSED_TO_FIXTURE_WRAPPER = 1 << 11,
    EVIDENCE_IN_TABLE_FOR_FIXTURE_WRAPPER = 1 << 12,
    EVIDENCE_PASSED_WITH_STRING = 1 << 13,
    EVIDENCE_PASSED = 1 << 14,       /* To any function. */
    EVIDENCE_AFTER_STRING = 1 << 15, /* In a table, right after a string. */
    EVIDENCE_CALLED = 1 << 16,       /* Directly, by a function that runs Unity tests. */
} Evidence;

#endif
