/* The vector and the table, and the blocks that hold them. */
#include "preload/base/table.h"
#include "preload/base/vector.h"
#include "tests/unit/policy_helpers.h"

enum { MANY = 20000 };

typedef struct Pair {
    int first;
    int second;
} Pair;

static void a_vector_keeps_its_items_in_order_as_it_grows(UNUSED void **state)
{
    Arena memory = {0};
    Arena *const sources[] = {NULL, &memory};
    for (size_t source = 0; source < COUNT_OF(sources); source++) {
        Vector(Pair) pairs = {0};
        for (int i = 0; i < MANY; i++)
            assert_int_equal(vector_add_in(sources[source], &pairs, (Pair){i, -i})->second, -i);
        int seen = 0;
        VECTOR_EACH (pair, &pairs)
            assert_int_equal(pair->first, seen++);
        assert_int_equal(seen, MANY);
        vector_release(&pairs);
        VECTOR_EACH (pair, &pairs)
            fail();
    }
    arena_release(&memory);
}

static void a_vector_takes_one_of_its_own_items_while_it_moves(UNUSED void **state)
{
    Vector(const char *) words = {0};
    vector_add(&words, "word");
    while (words.count < MANY)
        vector_add(&words, words.items[0]);
    assert_string_equal(words.items[MANY - 1], "word");
    vector_release(&words);
}

static void releasing_a_vector_leaves_its_arena_whole(UNUSED void **state)
{
    Arena memory = {0};
    Vector(int) numbers = {0};
    const int *first = vector_add_in(&memory, &numbers, 7);
    vector_release(&numbers);
    assert_int_equal(*first, 7);
    assert_int_equal(*vector_add(&numbers, 8), 8);
    assert_int_equal(numbers.count, 1);
    vector_release(&numbers);
    arena_release(&memory);
}

static void a_table_finds_each_entry_where_it_was_made(UNUSED void **state)
{
    Arena memory = {0};
    Table(int) numbers = {0};
    table_reserve_in(&memory, &numbers, 3);
    assert_null(table_find(&numbers, 1));
    const int *first = table_get(&numbers, 0, &memory);
    for (int i = 0; i < 2 * MANY; i++)
        *table_get(&numbers, (Key)(i % MANY) << 12, &memory) += i;
    assert_int_equal(table_count(&numbers), MANY);
    assert_ptr_equal(table_find(&numbers, 0), first);
    for (int i = 0; i < MANY; i++)
        assert_int_equal(*table_find(&numbers, (Key)i << 12), 2 * i + MANY);
    assert_null(table_find(&numbers, 1));

    int visits = 0;
    TABLE_EACH (number, &numbers)
        visits += *number >= MANY;
    assert_int_equal(visits, MANY);
    table_release(&numbers);
    assert_null(table_find(&numbers, 0));
    arena_release(&memory);
}

static bool is_same_word(const void *entry, const void *wanted)
{
    return strcmp(entry, wanted) == 0;
}

static void entries_that_share_a_key_are_told_apart(UNUSED void **state)
{
    Table(const char) words = {0};
    table_add(&words, 5, "one");
    table_add(&words, 5, "two");
    assert_string_equal(table_find_match(&words, 5, is_same_word, "two"), "two");
    assert_string_equal(table_find_match(&words, 5, is_same_word, "one"), "one");
    assert_null(table_find_match(&words, 5, is_same_word, "three"));
    table_release(&words);
}

static void assert_filled(const char *block, size_t size, char filling)
{
    for (size_t at = 0; at < size; at++)
        assert_int_equal(block[at], filling);
}

/* Sizes on both sides of the pool's limit, and more in all than it holds. */
static void blocks_come_zeroed_and_never_overlap(UNUSED void **state)
{
    struct {
        char *bytes;
        size_t size;
    } blocks[40] = {{0}};
    for (size_t turn = 0; turn < 2000; turn++) {
        const size_t i = turn * turn % 97 % COUNT_OF(blocks);
        assert_filled(blocks[i].bytes, blocks[i].size, (char)(i + 1));
        block_free(blocks[i].bytes, blocks[i].size);
        blocks[i].size = 1 + turn * 131 % 5000;
        blocks[i].bytes = block_alloc(blocks[i].size);
        assert_filled(blocks[i].bytes, blocks[i].size, 0);
        memset(blocks[i].bytes, (int)i + 1, blocks[i].size);
    }
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        block_free(blocks[i].bytes, blocks[i].size);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_vector_keeps_its_items_in_order_as_it_grows),
        cmocka_unit_test(a_vector_takes_one_of_its_own_items_while_it_moves),
        cmocka_unit_test(releasing_a_vector_leaves_its_arena_whole),
        cmocka_unit_test(blocks_come_zeroed_and_never_overlap),
        cmocka_unit_test(a_table_finds_each_entry_where_it_was_made),
        cmocka_unit_test(entries_that_share_a_key_are_told_apart),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
