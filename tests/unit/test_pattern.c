#include "tests/unit/policy_helpers.h"

#include <fnmatch.h>

static const PatternList *parsed(const char *source)
{
    const PatternList *list = pattern_list_parse(&arena, source, &error);
    if (list == NULL)
        fail_msg("%s: %s", source, text_string(&error));
    return list;
}

static bool matches(const char *source, const char *id)
{
    return pattern_list_matches(parsed(source), &(Subject){.id = id});
}

static void patterns_match_ids(UNUSED void **state)
{
    static const struct {
        const char *list;
        const char *id;
        bool expected;
    } cases[] = {
        {"put", "cache/core/put", true},
        {"core", "cache/core/put", true},
        {"cache", "cache/core/put", true},
        {"cach", "cache/core/put", false},
        {"PUT", "cache/core/put", false},
        {"c*t", "cache/core/put", false},
        {"p?t", "cache/core/put", true},
        {"cache/core", "cache/core/put", true},
        {"cache/", "cache/core/put", true},
        {"cache/co", "cache/core/put", false},
        {"core/put", "cache/core/put", false},
        {"*/put", "cache/core/put", true},
        {"Cache.Put", "Cache/Put", true},
        {"Cache.Put", "Cache/PutAll", false},
        {"Cache.*", "Cache/Put", true},
        {"*.Put", "Small/Cache/Put/0", true},
        {"Small/Cache.Put/1", "Small/Cache/Put/1", true},
        {"Small/Cache.Put/1", "Small/Cache/Put/0", false},
        {"put.sh", "put.sh", true},
        {"cache/c?re", "cache/core/put", true},
        {"cache/*re", "cache/core/put", true},
        {"cache/*r", "cache/core/put", false},
        {" a , put ,, ", "cache/put", true},
        {"t[a-c]", "g/tb", true},
        {"t[!a-c]", "g/tb", false},
        {"t[^a-c]", "g/td", true},
        {"t[]x]", "g/t]", true},
        {"t[a-]", "g/t-", true},
        {"t[[:digit:]x]", "g/t7", true},
        {"t[[:digit:]x]", "g/ty", false},
        {"t[12]", "g/t2", true},
        {"t[12]", "g/t3", false},
        {"t[12]#2", "g/t1#2", true},
        {"caf?", "g/café", true},
        {"caf[à-ê]", "g/café", true},
        {"caf??", "g/café", false},
        {"a\\*", "g/a*", true},
        {"a\\*", "g/ab", false},
        {"a\\,b", "g/a,b", true},
        {"a\\,b", "g/b", false},
        {"a\\x2a*", "g/a*b", true},
        {"a\\x2a*", "g/ab", false},
        {"a\\ ", "g/a ", true},
        {"a[*", "g/a[b", true},
        {"loop", "s/c/loop[3]", true},
        {"s/c/loop", "s/c/loop[-3]#2", true},
        {"*op", "s/c/loop[3]", true},
        {"loop[3]", "s/c/loop[3]", true},
        {"loop[3]", "s/c/loop[3]#2", true},
        {"loop[3]", "s/c/loop[4]", false},
        {"loop[3]", "s/c/loop[33]", false},
        {"loop[13]", "s/c/loop[1]", false},
        {"l*[13]", "s/c/loop[13]", true},
        {"loop[1?]", "s/c/loop[13]", true},
        {"loop[1?]", "s/c/loop[23]", false},
        {"g/t", "g/t#2", true},
        {"g/t#2", "g/t#2", true},
        {"g/t#2", "g/t", false},
        {"g/t#2", "g/t#22", false},
        {"=g/t", "g/t", true},
        {"=g/t", "g/t#2", false},
        {"=g/t", "g/t[0]", false},
        {"=g/t", "g/t/u", false},
        {"=t", "g/t", false},
        {"=g/*", "g/t", false},
        {"x, g/add(1, 2), y", "g/add(1, 2)#2", true},
        {"g/add(1, 2)", "g/add(1, 3)", false},
        {"g/f(a, b/c, d), e", "g/f(a, b/c, d)", true},
        {"g/1,2,3,4,5,6,7,8,9,10", "g/1,2,3,4,5,6,7,8,9,10", true},
        {"g/1,2,3,4,5,6,7,8,9,10", "g/1,2,3,4,5,6,7,8,9,11", false},
        {"g/add(1, 22)", "g/add(1, 2", false},
        {"=g/a\xEF\xBF\xBDz", "g/a\xFFz", true},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        if (matches(cases[i].list, cases[i].id) != cases[i].expected)
            fail_msg("%s on %s should be %d", cases[i].list, cases[i].id, cases[i].expected);
    }
}

static void prefixes_choose_what_is_tried(UNUSED void **state)
{
    const Subject test = {"test_net", "g/t", "/src/tests/net.c"};
    static const char *const matching[] = {"bin:test_*",     "bin: test_net",      "file:net.c",
                                           "file:tests/*.c", "file:./tests/net.c", "file:/src/*",
                                           "file:*/net.c"};
    static const char *const others[] = {"test_net", "net.c", "bin:g", "bin:net", "file:et.c", "file:t"};
    for (size_t i = 0; i < COUNT(matching); i++)
        assert_true(pattern_list_matches(parsed(matching[i]), &test));
    for (size_t i = 0; i < COUNT(others); i++)
        assert_false(pattern_list_matches(parsed(others[i]), &test));

    assert_false(pattern_list_matches(parsed("*, file:*"), &(Subject){.program = "test_net"}));
    assert_false(matches("bin:*, file:*", "g/t"));
    assert_true(pattern_list_needs_files(parsed("a, file:b")));
    assert_false(pattern_list_needs_files(parsed("a, bin:b")));
    assert_false(pattern_list_needs_files(NULL));
}

static void each_pattern_can_be_asked_alone(UNUSED void **state)
{
    const PatternList *list = parsed(" start_* , nothing,start_db");
    const Subject fixture = {.id = "start_db"};
    assert_int_equal(pattern_list_count(list), 3);
    assert_string_equal(pattern_source(list, 0), "start_*");
    assert_true(pattern_matches(list, 0, &fixture));
    assert_false(pattern_matches(list, 1, &fixture));
    assert_true(pattern_matches(list, 2, &fixture));
}

static void fill_randomly(char *text, size_t length, const char *alphabet)
{
    static unsigned seed = 1;
    for (size_t i = 0; i < length; i++)
        text[i] = alphabet[(size_t)rand_r(&seed) % strlen(alphabet)];
    text[length] = '\0';
}

static void globs_agree_with_fnmatch(UNUSED void **state)
{
    size_t matched = 0;
    for (size_t i = 0; i < 50000; i++) {
        char glob[8];
        char name[4];
        fill_randomly(glob, 1 + i % 7, "aabc**?[]]!-");
        fill_randomly(name, 1 + i % 3, "abc");
        /* glibc gives up on a range that is never closed. */
        if (glob[strlen(glob) - 1] == '-')
            continue;
        const bool expected = fnmatch(glob, name, 0) == 0;
        if (matches(glob, name) != expected)
            fail_msg("%s on %s should be %d", glob, name, expected);
        matched += expected;
    }
    assert_true(matched >= 2000 && matched <= 48000);
}

static void any_id_matches_itself(UNUSED void **state)
{
    for (size_t i = 0; i < 20000; i++) {
        char id[12] = "g/";
        fill_randomly(id + 2, 1 + i % 9, "a1/*?[]\\,#= !\n\xFF");
        if (!matches(id, id))
            fail_msg("%s does not match itself", id);
        char list[32];
        snprintf(list, sizeof list, "x/y, %s , z, y/z", id);
        if (!matches(list, id))
            fail_msg("%s does not match in a list", id);
    }
}

static void a_literal_matches_one_test(UNUSED void **state)
{
    static const char *const ids[] = {"g/t",   "g/t#2", "g/t[1]", "g/t[1]#2", "g/t1",  "g/t/u",
                                      "g/t ",  " g/t",  "g/*",    "g/t,u",    "u",     "g/t\\",
                                      "g/\\t", "g/t\n", "bin:x",  "g/\xFF",   "g/\xFE"};
    for (size_t i = 0; i < COUNT(ids); i++) {
        Text literal = {0};
        pattern_add_literal(&literal, ids[i]);
        for (size_t j = 0; j < COUNT(ids); j++)
            assert_int_equal(pattern_list_matches(parsed(literal.bytes), &(Subject){"x", ids[j], NULL}),
                             i == j);
        text_release(&literal);
    }
}

static void a_long_list_finds_just_its_ids(UNUSED void **state)
{
    Text source = {0};
    for (int i = 0; i < 40000; i += 2)
        text_printf(&source, "suite/case/loop[%d],", i);
    const PatternList *list = parsed(source.bytes);
    for (int i = 0; i < 40000; i++) {
        char id[32];
        snprintf(id, sizeof id, "suite/case/loop[%d]", i);
        assert_int_equal(pattern_list_matches(list, &(Subject){.id = id}), i % 2 == 0);
    }
}

static void many_stars_come_to_an_end(UNUSED void **state)
{
    Text glob = {0};
    Text id = {0};
    for (int i = 0; i < 1000; i++) {
        text_add(&glob, "*a");
        text_add(&id, "aaaa");
    }
    assert_true(matches(glob.bytes, id.bytes));
    text_add(&glob, "b");
    assert_false(matches(glob.bytes, id.bytes));
}

static void bad_lists_are_refused(UNUSED void **state)
{
    Text wide = {0};
    Text huge = {0};
    text_printf(&wide, "*%0*d", LONGEST_GLOB, 0);
    text_printf(&huge, "%0*d", LONGEST_PATTERN_LIST + 1, 0);
    const char *const cases[][2] = {{" , ", "no pattern"},      {"a, bin:", "bin: needs"},
                                    {"file: ", "file: needs"},  {"bin:build/t", "without folders"},
                                    {wide.bytes, "4096 bytes"}, {huge.bytes, "1 MiB"}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        text_truncate(&error, 0);
        assert_null(pattern_list_parse(&arena, cases[i][0], &error));
        assert_holds(&error, cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(patterns_match_ids),
        cmocka_unit_test(prefixes_choose_what_is_tried),
        cmocka_unit_test(each_pattern_can_be_asked_alone),
        cmocka_unit_test(globs_agree_with_fnmatch),
        cmocka_unit_test(any_id_matches_itself),
        cmocka_unit_test(a_literal_matches_one_test),
        cmocka_unit_test(a_long_list_finds_just_its_ids),
        cmocka_unit_test(many_stars_come_to_an_end),
        cmocka_unit_test(bad_lists_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
