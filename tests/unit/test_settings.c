/* Settings from the environment. */
#include "tests/unit/policy_helpers.h"

#define GIVEN(...) settings_for(try_load(VARIABLES(__VA_ARGS__)), "g/t")

static void assert_defaults(Settings settings)
{
    assert_int_equal(settings.attempts, 3);
    assert_int_equal(settings.criteria, CRITERIA_SOME);
    assert_int_equal(settings.min_passes, 1);
    assert_int_equal(settings.scope, SCOPE_SUITE);
    assert_int_equal(settings.isolation, ISOLATION_FORK);
    assert_int_equal(settings.backoff, BACKOFF_FIXED);
    assert_int_equal(settings.max_delay, 60 * SECONDS);
    assert_int_equal(settings.retry_on,
                     1 << RESULT_FAILURE | 1 << RESULT_ERROR | 1 << RESULT_CRASH | 1 << RESULT_TIMEOUT);
    assert_int_equal(settings.max_retries, UNLIMITED_RETRIES);
    assert_true(settings.jobs == 1 && settings.shard == 1 && settings.shard_count == 1);
    assert_false(settings.until_failure || settings.serial || settings.flaky_fails || settings.verbose ||
                 settings.shuffle || settings.has_seed || settings.chaos);
    assert_false(settings.timeout || settings.delay || settings.duration);
    assert_false(settings.match || settings.exclude || settings.only || settings.skip_fixtures ||
                 settings.retry_message || settings.report_dir || settings.reason);
}

static void nothing_set_gives_the_defaults(UNUSED void **state)
{
    assert_defaults(settings_for(try_load(NULL), "g/t"));
    assert_defaults(GIVEN("REPEAT_ATTEMPTS=", "REPEAT_MATCH=  ", "REPEAT_CONFIG=", "REPEAT_SCOPE"));
}

static void the_defaults_in_the_help_are_the_real_ones(UNUSED void **state)
{
    for (SettingKey key = 0; key < SETTING_COUNT; key++) {
        const SettingInfo *info = setting_info(key);
        if (info->kind >= VALUE_PATTERNS && info->kind != VALUE_SHARD)
            continue;
        Text variable = {0};
        setting_add_variable(&variable, key);
        text_printf(&variable, "=%s", info->by_default);
        assert_defaults(GIVEN(variable.bytes));
    }
}

static void values_are_read(UNUSED void **state)
{
    assert_int_equal(GIVEN("REPEAT_ATTEMPTS= 1000000000 ").attempts, MOST_ATTEMPTS);
    assert_int_equal(GIVEN("REPEAT_ATTEMPTS=010", "REPEAT_ATTEMPTS=2").attempts, 10);
    assert_int_equal(GIVEN("REPEAT_CRITERIA= every\t").criteria, CRITERIA_EVERY);
    assert_false(GIVEN("REPEAT_CRITERIA=EVERY").until_failure);
    assert_int_equal(GIVEN("REPEAT_UNTIL=Fail").criteria, CRITERIA_EVERY);
    assert_true(GIVEN("REPEAT_UNTIL=fail", "REPEAT_CRITERIA=EVERY").until_failure);
    assert_int_equal(GIVEN("REPEAT_MIN_PASSES=3").min_passes, 3);
    assert_int_equal(GIVEN("REPEAT_SCOPE=process").scope, SCOPE_PROCESS);
    assert_int_equal(GIVEN("REPEAT_SCOPE=case").scope, SCOPE_CASE);
    assert_int_equal(GIVEN("REPEAT_SCOPE=TEST").scope, SCOPE_TEST);
    assert_int_equal(GIVEN("REPEAT_ISOLATION=exec").isolation, ISOLATION_EXEC);
    assert_int_equal(GIVEN("REPEAT_ISOLATION=none", "REPEAT_TIMEOUT=0").isolation, ISOLATION_NONE);
    assert_int_equal(GIVEN("REPEAT_BACKOFF=exponential").backoff, BACKOFF_EXPONENTIAL);
    assert_int_equal(GIVEN("REPEAT_BACKOFF=jitter").backoff, BACKOFF_JITTER);
    assert_int_equal(GIVEN("REPEAT_RETRY_ON=timeout , Error").retry_on,
                     1 << RESULT_TIMEOUT | 1 << RESULT_ERROR);
    assert_string_equal(GIVEN("REPEAT_RETRY_MESSAGE= refused$").retry_message, " refused$");
    assert_int_equal(GIVEN("REPEAT_MAX_RETRIES=0").max_retries, 0);
    assert_true(GIVEN("REPEAT_FLAKY=fail").flaky_fails);
    assert_string_equal(GIVEN("REPEAT_REPORT_DIR=a b").report_dir, "a b");
    assert_int_equal(GIVEN("REPEAT_CHAOS=heap,sched").chaos, CHAOS_HEAP | CHAOS_SCHED);
    assert_int_equal(GIVEN("REPEAT_CHAOS=all").chaos,
                     CHAOS_HEAP | CHAOS_SCHED | CHAOS_CPU | CHAOS_CLOCK | CHAOS_STACK);
    assert_int_equal(GIVEN("REPEAT_CHAOS=all,env").chaos, CHAOS_ALL | CHAOS_ENV);
    assert_int_equal(GIVEN("REPEAT_CHAOS=0").chaos, 0);
    assert_true(GIVEN("REPEAT_SEED=0").has_seed);
    assert_int_equal(GIVEN("REPEAT_SEED=18446744073709551615").seed, UINT64_MAX);
    assert_int_equal(GIVEN("REPEAT_UNTIL=fail", "REPEAT_JOBS=4").jobs, 4);
    const long jobs = GIVEN("REPEAT_UNTIL=fail", "REPEAT_JOBS=auto").jobs;
    assert_true(jobs >= 1 && jobs <= sysconf(_SC_NPROCESSORS_CONF));
    assert_true(GIVEN("REPEAT_SERIAL=1").serial && GIVEN("REPEAT_SERIAL=True").serial);
    assert_true(GIVEN("REPEAT_VERBOSE=YES").verbose && GIVEN("REPEAT_SHUFFLE=on").shuffle);
    assert_false(GIVEN("REPEAT_SERIAL=0").serial || GIVEN("REPEAT_SERIAL=false").serial ||
                 GIVEN("REPEAT_SERIAL=no").serial);
}

static void times_are_read(UNUSED void **state)
{
    assert_int_equal(GIVEN("REPEAT_TIMEOUT=2").timeout, 2 * SECONDS);
    assert_int_equal(GIVEN("REPEAT_TIMEOUT=.25").timeout, 250 * MILLISECONDS);
    assert_int_equal(GIVEN("REPEAT_TIMEOUT=0.0000000001s").timeout, 1);
    assert_int_equal(GIVEN("REPEAT_DELAY=200 MS").delay, 200 * MILLISECONDS);
    assert_int_equal(GIVEN("REPEAT_DELAY=1.5m").delay, 90 * SECONDS);
    assert_int_equal(GIVEN("REPEAT_MAX_DELAY=8760h").max_delay, SECONDS * 8760 * 3600);
    assert_int_equal(GIVEN("REPEAT_MAX_DELAY=0").max_delay, 0);
}

static void a_duration_lifts_only_the_default_attempts(UNUSED void **state)
{
    assert_int_equal(GIVEN("REPEAT_UNTIL=fail", "REPEAT_DURATION=1m").attempts, MOST_ATTEMPTS);
    assert_int_equal(GIVEN("REPEAT_UNTIL=fail", "REPEAT_DURATION=1m", "REPEAT_ATTEMPTS=3").attempts, 3);
    assert_true(GIVEN("REPEAT_DURATION=1m").until_failure);
    assert_false(GIVEN("REPEAT_DURATION=1m", "REPEAT_CRITERIA=EVERY").until_failure);
    assert_int_equal(GIVEN("REPEAT_DURATION=none").criteria, CRITERIA_SOME);
}

static void match_exclude_and_only_select_tests(UNUSED void **state)
{
    const Settings settings = GIVEN("REPEAT_MATCH=net", "REPEAT_EXCLUDE=*_slow", "REPEAT_ONLY=a*");
    assert_true(settings_may_repeat(&settings, &(Subject){.id = "net/b"}));
    assert_false(settings_may_repeat(&settings, &(Subject){.id = "net/b_slow"}));
    assert_false(settings_may_repeat(&settings, &(Subject){.id = "disk/a"}));
    assert_true(settings_may_run(&settings, &(Subject){.id = "disk/a"}));
    assert_false(settings_may_run(&settings, &(Subject){.id = "net/b"}));
}

static void bad_values_are_named_with_what_is_accepted(UNUSED void **state)
{
    static const char *const cases[][2] = {
        {"REPEAT_ATTEMPTS=0", "1 to 1000000000"},
        {"REPEAT_ATTEMPTS=-1", "1 to"},
        {"REPEAT_ATTEMPTS=3x", "1 to"},
        {"REPEAT_ATTEMPTS=1000000001", "1 to"},
        {"REPEAT_ATTEMPTS=18446744073709551619", "1 to"},
        {"REPEAT_CRITERIA=any", "SOME or EVERY"},
        {"REPEAT_SCOPE=suite,case", "process, suite, case or test"},
        {"REPEAT_SERIAL=2", "yes or no"},
        {"REPEAT_TIMEOUT=5d", "ms, s, m or h"},
        {"REPEAT_TIMEOUT=1,5s", "1.5s"},
        {"REPEAT_TIMEOUT=1.2.3", "1.5s"},
        {"REPEAT_TIMEOUT=.", "1.5s"},
        {"REPEAT_TIMEOUT=ms", "1.5s"},
        {"REPEAT_TIMEOUT=1m30s", "1.5s"},
        {"REPEAT_DELAY=8760.1h", "8760h"},
        {"REPEAT_DELAY=18446744074", "8760h"},
        {"REPEAT_RETRY_ON=crash,passed", "failure, error, crash, timeout and sanitizer"},
        {"REPEAT_RETRY_ON=,", "failure"},
        {"REPEAT_CHAOS=heap,off", "sched, cpu, heap, clock, stack and env"},
        {"REPEAT_JOBS=257", "256, or auto"},
        {"REPEAT_SHARD=0/2", "K/N"},
        {"REPEAT_SHARD=3/2", "K/N"},
        {"REPEAT_SHARD=2", "K/N"},
        {"REPEAT_SHARD=slurm", "SLURM_ARRAY_TASK_ID is not set"},
        {"REPEAT_ONLY=bin:", "needs a glob"},
        {"REPEAT_RETRY_MESSAGE=(a", "extended regular"},
        {"REPEAT_RETRY_MESSAGE=(a)\\1", "back-references"},
        {"REPEAT_RETRY_MESSAGE=\\d+", "[0-9]"},
        {"REPEAT_RETRY_MESSAGE=a{1,32767}", "at most 64"},
        {"REPEAT_RETRY_MESSAGE=a{40}b{25}", "at most 64"},
        {"REPEAT_RETRY_MESSAGE=.*a.{17}x", "at most 16 more"},
        {"REPEAT_RETRY_MESSAGE=(a{9}b){9}", "nested"},
        {"REPEAT_RETRY_MESSAGE=a++++++++++++++++++++++++++++++", "too large"},
        {"REPEAT_RETRY_MESSAGE=(a*|\\b)*", "can match nothing"},
        {"REPEAT_RETRY_MESSAGE=(^|$)(^|$)(^|$)(^|$)", "anchors"},
        {"REPEAT_RETRY_MESSAGE=((((((((((((((((((a", "16 deep"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_null(try_load(VARIABLES(cases[i][0])));
        assert_holds(&error, cases[i][0]);
        assert_holds(&error, cases[i][1]);
    }
    assert_null(try_load(VARIABLES("REPEAT_SCOPE=a\n\033[2J")));
    assert_holds(&error, "=a\\x0a\\x1b[2J ");
}

static void everyday_regexes_are_accepted(UNUSED void **state)
{
    assert_non_null(
        GIVEN("REPEAT_RETRY_MESSAGE=^(timed out|refused)$|\\bEAGAIN\\b|port [0-9]{2,5}.*busy").retry_message);
    assert_non_null(GIVEN("REPEAT_RETRY_MESSAGE=[]\\1{[:digit:]]+ \\{ (x*)? ([0-9]+\\.){3}").retry_message);
}

static void contradictions_name_both_sides(UNUSED void **state)
{
    static const char *const cases[][3] = {
        {"REPEAT_CRITERIA=SOME", "REPEAT_UNTIL=fail"},
        {"REPEAT_CRITERIA=EVERY", "REPEAT_UNTIL=pass"},
        {"REPEAT_MIN_PASSES=3", "REPEAT_ATTEMPTS=2"},
        {"REPEAT_MIN_PASSES=2", "REPEAT_CRITERIA=EVERY"},
        {"REPEAT_MIN_PASSES=2", "REPEAT_UNTIL=fail"},
        {"REPEAT_DURATION=1s", "REPEAT_UNTIL=pass"},
        {"REPEAT_JOBS=auto", "REPEAT_CRITERIA=SOME"},
        {"REPEAT_SHARD=1/1", "REPEAT_CRITERIA=SOME"},
        {"REPEAT_ISOLATION=none", "REPEAT_TIMEOUT=1"},
        {"REPEAT_ISOLATION=none", "REPEAT_JOBS=2", "REPEAT_UNTIL=fail"},
        {"REPEAT_ISOLATION=none", "REPEAT_SCOPE=process"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_null(try_load(VARIABLES(cases[i][0], cases[i][1], cases[i][2])));
        assert_holds(&error, cases[i][0]);
        assert_holds(&error, cases[i][1]);
    }
    assert_null(try_load(VARIABLES("REPEAT_MIN_PASSES=4")));
    assert_holds(&error, "REPEAT_MIN_PASSES=4 contradicts the default REPEAT_ATTEMPTS=3");
    assert_non_null(
        try_load(VARIABLES("REPEAT_JOBS=1", "REPEAT_SEED=1", "REPEAT_BACKOFF=jitter", "REPEAT_DELAY=2m")));
}

static void unknown_names_get_the_nearest_one(UNUSED void **state)
{
    static const char *const cases[][2] = {
        {"REPEAT_ATEMPTS=9",
         "REPEAT_ATEMPTS is not a setting and is ignored; did you mean REPEAT_ATTEMPTS?\n"},
        {"REPEAT_attempts=9", "REPEAT_ATTEMPTS?"},
        {"REPEAT_MAX_ATTEMPTS=9", "REPEAT_ATTEMPTS?"},
        {"REPEAT_RETRIES=9", "REPEAT_ATTEMPTS?"},
        {"REPEAT_CRITERION=EVERY", "REPEAT_CRITERIA?"},
        {"REPEAT_SKIP_FIXTURE=a", "REPEAT_SKIP_FIXTURES?"},
        {"REPEAT_REASON=x", "rules file"},
        {"REPEAT_FILTER=x", "REPEAT_ONLY?"},
        {"REPEAT_QUIET=1", "is ignored; man librepeat lists the settings\n"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_defaults(GIVEN(cases[i][0]));
        assert_holds(&warnings, cases[i][1]);
    }
    assert_defaults(
        GIVEN("REPEAT_CURRENT_ATTEMPT=2", "REPEAT_CURRENT_JOB=1", "REPEATED=1", "LIBREPEAT_IMAGE=1"));
    assert_int_equal(warnings.length, 0);
}

#define IN_ARRAY(...) try_load(VARIABLES("REPEAT_UNTIL=fail", "REPEAT_SHARD=slurm", __VA_ARGS__))
#define TASK "SLURM_ARRAY_TASK_"

static void assert_shard(const Config *config, uint64_t shard, uint64_t count)
{
    assert_int_equal(settings_for(config, "g/t").shard, shard);
    assert_int_equal(settings_for(config, "g/t").shard_count, count);
}

static void shards_count_from_one(UNUSED void **state)
{
    assert_shard(try_load(VARIABLES("REPEAT_UNTIL=fail", "REPEAT_SHARD=2 / 5")), 2, 5);
    assert_shard(IN_ARRAY(TASK "ID=0", TASK "MIN=0", TASK "MAX=3", TASK "COUNT=4"), 1, 4);
    assert_shard(IN_ARRAY(TASK "ID=4", TASK "MIN=1", TASK "COUNT=4"), 4, 4);
    assert_shard(IN_ARRAY(TASK "ID=20", TASK "MIN=10", TASK "MAX=25", TASK "STEP=5"), 3, 4);
    assert_null(IN_ARRAY(TASK "ID=2", TASK "MIN=1", TASK "MAX=7", TASK "COUNT=3"));
    assert_holds(&error, "not evenly spaced");
    assert_null(IN_ARRAY(TASK "ID=9", TASK "MIN=1", TASK "MAX=7"));
    assert_holds(&error, "outside the array");
    assert_null(IN_ARRAY(TASK "ID=x"));
    assert_holds(&error, "SLURM_ARRAY_TASK_ID=x");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(nothing_set_gives_the_defaults),
        cmocka_unit_test(the_defaults_in_the_help_are_the_real_ones),
        cmocka_unit_test(values_are_read),
        cmocka_unit_test(times_are_read),
        cmocka_unit_test(a_duration_lifts_only_the_default_attempts),
        cmocka_unit_test(match_exclude_and_only_select_tests),
        cmocka_unit_test(bad_values_are_named_with_what_is_accepted),
        cmocka_unit_test(everyday_regexes_are_accepted),
        cmocka_unit_test(contradictions_name_both_sides),
        cmocka_unit_test(unknown_names_get_the_nearest_one),
        cmocka_unit_test(shards_count_from_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
