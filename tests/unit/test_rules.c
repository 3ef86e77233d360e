/* The rules file's syntax, as people really save and type it. */
#include "tests/unit/policy_helpers.h"

#include <iconv.h>
#include <sys/stat.h>

static const char clean[] = "attempts = 1\n[café/t, x]\nmin_passes = 2\nattempts = 4\nreason = races 🏁\n";

static void assert_reads_as_clean(const Config *config)
{
    const Settings ruled = settings_for(config, "café/t");
    assert_int_equal(ruled.attempts, 4);
    assert_int_equal(ruled.min_passes, 2);
    assert_string_equal(ruled.reason, "races 🏁");
    assert_int_equal(settings_for(config, "café/u").attempts, 1);
}

static void other_spellings_read_the_same(UNUSED void **state)
{
    static const char *const spellings[] = {
        clean,
        "\uFEFFattempts = 1\r\n[café/t, x]\r\nmin_passes = 2\r\nattempts = 4\r\nreason = races 🏁",
        "attempts = 1\r[café/t, x]\rmin_passes = 2\rattempts = 4\rreason = races 🏁\r",
        "  attempts=1\n\t[ café/t ,x ]\n\t\tMin-Passes\t=\t2 \n\n      ATTEMPTS: 4\n   reason = races 🏁  \n",
        "attempts = '1'\n[\"café/t\", 'x']\nmin_passes = \"2\" ; two\nREPEAT_ATTEMPTS = “4”\nreason = "
        "\"races 🏁\"#x\n",
        "# caf\xE9\nattempts = 1 # one\n ; [x]\n[café/t, x] ; see [y]\nmin_passes = 2 ;two\nattempts = "
        "4\t#four\n"
        "delay = ; unset\nreason = races 🏁 # caf\xE9\n[empty]\n",
        "attempts\u00A0=\u00A01\n\uFEFF[café/t]\nmin_passes = 2\nattempts = 4\n[café/t]\nattempts = "
        "5\nreason = races 🏁\n",
    };
    for (size_t i = 0; i < COUNT(spellings); i++)
        assert_reads_as_clean(try_rules(spellings[i], NO_VARIABLES));
}

static void wide_encodings_read_the_same(UNUSED void **state)
{
    /* The plain names get a byte-order mark. */
    static const char *const encodings[] = {"UTF-16", "UTF-16LE", "UTF-16BE", "UTF-32", "UTF-32BE"};
    for (size_t i = 0; i < COUNT(encodings); i++) {
        char wide[4 * sizeof clean];
        char *in = (char *)clean;
        char *out = wide;
        iconv_t converter = iconv_open(encodings[i], "UTF-8");
        assert_int_equal(iconv(converter, &in, &(size_t){strlen(clean)}, &out, &(size_t){sizeof wide}), 0);
        iconv_close(converter);
        assert_reads_as_clean(try_rule_bytes(wide, (size_t)(out - wide), NO_VARIABLES));
        assert_null(try_rule_bytes(wide, (size_t)(out - wide) - 1, NO_VARIABLES));
        assert_holds(&error, "rules.ini:5: this is not text");
    }
}

static void text_keeps_what_only_looks_like_syntax(UNUSED void **state)
{
    static const char *const cases[][2] = {
        {"reason = see bug #123", "see bug #123"},
        {"reason = http://host/a;b=c#d", "http://host/a;b=c#d"},
        {"reason = \"a ; b # c\" # comment", "a ; b # c"},
        {"reason = \"put\" races, doesn't it", "\"put\" races, doesn't it"},
        {"reason = 'it's \\slow'", "it's \\slow"},
    };
    for (size_t i = 0; i < COUNT(cases); i++)
        assert_string_equal(settings_for(try_rules(cases[i][0], NO_VARIABLES), "g/t").reason, cases[i][1]);
}

static void lists_go_on_after_a_comma(UNUSED void **state)
{
    const Settings settings = settings_for(
        try_rules("only =\n  a, ; first\n  # none\n  \"b\", 'c',\n  bin:d,\n  =g/e,\n  attempts = 5\n",
                  NO_VARIABLES),
        "g/t");
    static const char *const expected[] = {"a", "b", "c", "bin:d", "=g/e"};
    assert_int_equal(pattern_list_count(settings.only), COUNT(expected));
    for (size_t i = 0; i < COUNT(expected); i++)
        assert_string_equal(pattern_source(settings.only, i), expected[i]);
    assert_int_equal(settings.attempts, 5);
}

static void long_lines_are_not_cut(UNUSED void **state)
{
    Text list = {0};
    Text rules = {0};
    for (int i = 0; list.length < 500000; i++)
        text_printf(&list, "group/test_%d, ", i);
    text_printf(&rules, "; %0300d\n[%s group/last]\nonly = %s group/last\n", 0, list.bytes, list.bytes);
    const Settings settings = settings_for(try_rules(rules.bytes, NO_VARIABLES), "group/last");
    assert_non_null(settings.only);
    assert_true(settings_may_run(&settings, &(Subject){.id = "group/last"}));
    assert_false(settings_may_run(&settings, &(Subject){.id = "group/other"}));
}

static void the_limit_is_one_mebibyte(UNUSED void **state)
{
    Text rules = {0};
    text_printf(&rules, "%*s", 1024 * 1024, "attempts = 7");
    assert_int_equal(settings_for(try_rules(rules.bytes, NO_VARIABLES), "g/t").attempts, 7);
    text_add(&rules, "\n");
    assert_null(try_rules(rules.bytes, NO_VARIABLES));
    assert_holds(&error, "1 MiB");
}

static void any_id_survives_as_a_section_name_and_a_value(UNUSED void **state)
{
    static const char *const ids[] = {"g/t",        "g/t]",    "g/[t",   "g/t[1]",   "g/t[1]#2",  "g/t] ; x",
                                      "g/t #2",     "g/t # x", "g/a, b", "\"g/t\"",  "g/t'",      " g/t ",
                                      "g/t\r\n[x]", "g/\xFF",  "g/t\\",  "g/t\\x41", "g/t\u00A0", "\uFEFFg/t",
                                      "g/t\u200B",  "g/t\t",   "g/é"};
    Text rules = {0};
    for (size_t i = 0; i < COUNT(ids); i++) {
        text_add(&rules, "[");
        pattern_add_literal(&rules, ids[i]);
        text_printf(&rules, "]\nattempts = %zu\nonly = ", 10 + i);
        pattern_add_literal(&rules, ids[i]);
        text_add(&rules, "\n");
    }
    const Config *config = try_rules(rules.bytes, NO_VARIABLES);
    for (size_t i = 0; i < COUNT(ids); i++) {
        const Settings settings = settings_for(config, ids[i]);
        assert_int_equal(settings.attempts, 10 + i);
        assert_true(settings_may_run(&settings, &(Subject){.id = ids[i]}));
    }
}

static void mistakes_get_file_line_and_cause(UNUSED void **state)
{
    static const char *const cases[][2] = {
        {"\n\r\nattempts = many", "rules.ini:3: attempts = many is not valid; expected a whole number"},
        {"attempts 3\ndelay = 1", "rules.ini:1: expected key = value, [section] or a comment: attempts 3"},
        {"only = a\n  b", "rules.ini:2: expected key = value"},
        {"only = a,\n  b\ndelay = x", "rules.ini:3: delay = x"},
        {"[a]\natempts = 3", "rules.ini:2: unknown key \"atempts\"; did you mean attempts?"},
        {"= 3", "rules.ini:1: unknown key"},
        {"[a\nattempts = 3", "rules.ini:1: the section name has no closing ]"},
        {"[s/c/t[1]\n", "rules.ini:1: the section name has no closing ]"},
        {"[a] attempts = 3", "rules.ini:1: only a comment may follow"},
        {"[ ]", "rules.ini:1: the section name is not valid"},
        {"[a]\nattempts = 3\nAttempts = 4", "rules.ini:3: attempts is already set on line 2"},
        {"only = \"a, b", "rules.ini:1: a quote is not closed"},
        {"\n[caf\xE9]", "rules.ini:2: this line is not UTF-8"},
        {"config = other.ini", "rules.ini:1: config cannot be set"},
        {"expires = 2027-02-29", "YYYY-MM-DD"},
        {"expires = 01/02/2027", "YYYY-MM-DD"},
        {"[a]\nexpires = 2020-01-01\nscope = all", "rules.ini:3: scope = all"},
        {"[a]\nscope = process", "rules.ini:2: scope = process applies to a whole program"},
        {"[bin:a, b]\nverbose = 1", "rules.ini:2: verbose applies to a whole program"},
        {"[a]\nreport_dir = x", "report_dir applies"},
        {"[a]\nmax_retries = 1", "max_retries applies"},
        {"[a]\nseed = 1", "seed applies"},
        {"[a]\nshard = 1/2", "shard applies"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_null(try_rules(cases[i][0], NO_VARIABLES));
        assert_holds(&error, cases[i][1]);
    }
}

static void what_is_no_file_is_refused(UNUSED void **state)
{
    assert_null(try_load(VARIABLES("REPEAT_CONFIG=missing.ini")));
    assert_holds(&error, "missing.ini, named by REPEAT_CONFIG: No such file");
    assert_null(try_load(VARIABLES("REPEAT_CONFIG=.")));
    assert_holds(&error, "Is a directory");
    assert_int_equal(mkfifo("pipe", 0600), 0);
    assert_null(try_load(VARIABLES("REPEAT_CONFIG=pipe")));
    assert_int_equal(unlink("pipe"), 0);
    assert_holds(&error, "it is a pipe");
    assert_int_equal(settings_for(try_rules("", NO_VARIABLES), "g/t").attempts, 3);
}

static void a_relative_folder_starts_beside_the_file(UNUSED void **state)
{
    assert_string_equal(settings_for(try_rules("report_dir = /events", NO_VARIABLES), NULL).report_dir,
                        "/events");
    assert_string_equal(settings_for(try_rules("report_dir = events", NO_VARIABLES), NULL).report_dir,
                        "events");
    assert_string_equal(settings_for(try_load(VARIABLES("REPEAT_CONFIG=././rules.ini")), NULL).report_dir,
                        "././events");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(other_spellings_read_the_same),
        cmocka_unit_test(wide_encodings_read_the_same),
        cmocka_unit_test(text_keeps_what_only_looks_like_syntax),
        cmocka_unit_test(lists_go_on_after_a_comma),
        cmocka_unit_test(long_lines_are_not_cut),
        cmocka_unit_test(the_limit_is_one_mebibyte),
        cmocka_unit_test(any_id_survives_as_a_section_name_and_a_value),
        cmocka_unit_test(mistakes_get_file_line_and_cause),
        cmocka_unit_test(what_is_no_file_is_refused),
        cmocka_unit_test(a_relative_folder_starts_beside_the_file),
    };
    return cmocka_run_group_tests(tests, enter_scratch, leave_scratch);
}
