/* The setup fills an SQLite database in WAL mode. The test changes it, and fails in its first two attempts.
 */
#include "repeat.h"

#include <setjmp.h>
#include <sqlite3.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>

#include <cmocka.h>

static sqlite3 *database;

static void execute(const char *statements)
{
    if (sqlite3_exec(database, statements, NULL, NULL, NULL) != SQLITE_OK)
        fail_msg("%s", sqlite3_errmsg(database));
}

static int number_from(const char *query)
{
    sqlite3_stmt *statement = NULL;
    assert_int_equal(sqlite3_prepare_v2(database, query, -1, &statement, NULL), SQLITE_OK);
    assert_int_equal(sqlite3_step(statement), SQLITE_ROW);
    const int number = sqlite3_column_int(statement, 0);
    sqlite3_finalize(statement);
    return number;
}

static void add_rows(void)
{
    execute("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 500) "
            "INSERT INTO rows SELECT randomblob(500) FROM n");
}

static int fill(void **state)
{
    (void)state;
    sqlite3_open("test.db", &database);
    execute("PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF; CREATE TABLE rows (data)");
    add_rows();
    return getenv("KEEP_OPEN") != NULL ? 0 : sqlite3_close(database);
}

static void changes_database(void **state)
{
    (void)state;
    if (getenv("KEEP_OPEN") == NULL)
        sqlite3_open("test.db", &database);
    assert_int_equal(number_from("SELECT count(*) FROM rows"), 500);
    assert_int_equal(number_from("SELECT integrity_check = 'ok' FROM pragma_integrity_check"), 1);
    execute("CREATE TABLE more (data); DELETE FROM rows WHERE rowid <= 100");
    if (repeat_current_attempt() == 2)
        execute("PRAGMA wal_checkpoint(TRUNCATE)");
    add_rows();
    assert_int_equal(repeat_current_attempt(), 3);
}

static int close_database(void **state)
{
    (void)state;
    return sqlite3_close(database);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(changes_database)};
    return cmocka_run_group_tests_name("sqlite", tests, fill, close_database);
}
