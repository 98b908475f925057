// SPDX-License-Identifier: GPL-2.0
/* Programs that disagree about a region's layout are refused, before one damages it. */
// kernels: one
// engines: module embedded
#include "support/bare.h"
#include "support/containers.h"
#include "support/harness.h"

struct sized {
	const char *name;
	int oflag;
	size_t size;
};

static int open_root(struct txm_tx *tx, void *arg)
{
	const struct sized *root = arg;
	const void *object;

	return txm_root_open(tx, root->name, root->oflag, TXM_TYPE_USER, root->size, &object);
}

static int open_as(struct txm_region *region, const char *name, int oflag, size_t size)
{
	return txm_atomically(region, open_root, &(struct sized){ name, oflag, size });
}

TEST(a_root_opens_only_with_its_size)
{
	struct txm_region *region = anonymous_region(NULL);

	ASSERT_EQ(0, open_as(region, "a", O_CREAT, 64) ?: open_as(region, "b", O_CREAT, 3));
	EXPECT_EQ(-EPROTOTYPE, open_as(region, "a", O_CREAT, 72));
	EXPECT_EQ(-EPROTOTYPE, open_as(region, "a", 0, 72));
	EXPECT_EQ(-EPROTOTYPE, open_as(region, "a", O_CREAT, 56));
	EXPECT_EQ(-EPROTOTYPE, open_as(region, "b", O_CREAT, 4));
	EXPECT_EQ(0, open_as(region, "a", O_CREAT, 64) ?: open_as(region, "b", 0, 3));
	EXPECT_EQ(0, open_as(region, "a", 0, 0));
	EXPECT_EQ(2, sound_heap(region).roots);
}

static int name_an_object(struct txm_tx *tx, void *unused)
{
	txm_root_remove(tx, "a");
	return txm_root_add(tx, "a", TXM_TYPE_USER, txm_alloc(tx, 64));
}

TEST(one_of_unknown_size_is_bounded_by_its_object)
{
	struct txm_region *region = anonymous_region(NULL);

	ASSERT_EQ(0, open_as(region, "a", O_CREAT, 40));
	MUST(region, name_an_object, NULL);
	EXPECT_EQ(0, open_as(region, "a", 0, 64) ?: open_as(region, "a", 0, 8));
	EXPECT_EQ(-EPROTOTYPE, open_as(region, "a", 0, 96));
}

static int try_open(const char *name, const struct txm_config *config)
{
	struct txm_region *region;
	const int err = txm_open(name, O_RDWR | O_CREAT, config, &region);

	REQUIRE(!err == !!region);
	txm_close(region);
	return err;
}

TEST(a_smaller_root_area_or_another_base_is_refused)
{
	const struct txm_config released = {
		offsetof(struct txm_config, history), .root_size = 999,
	};

	fresh_mount(NULL);
	ASSERT_EQ(0, try_open("a", TXM_CONFIG(.root_size = 128)));
	EXPECT_EQ(-EPROTONOSUPPORT, try_open("a", TXM_CONFIG(.root_size = 136)));
	EXPECT_EQ(-EPROTONOSUPPORT, try_open("a", TXM_CONFIG(.base = 1ULL << 44)));
	EXPECT_EQ(0, try_open("a", TXM_CONFIG(.root_size = 64)) ?: try_open("a", NULL));
	EXPECT_EQ(0, try_open("a", &released));
}

static int migrate(struct txm_tx *tx, void *result)
{
	return txm_set_layout(tx, txm_layout(tx) + 1) ?: *(int *)result;
}

TEST(the_version_is_checked_and_outlasts_a_dump)
{
	struct txm_config config = *TXM_CONFIG();
	struct txm_region *region;

	fresh_mount(NULL);
	ASSERT_EQ(0,
		  txm_open("a", O_RDWR | O_CREAT, TXM_CONFIG(.size = PAGE, .layout = 1), &region));
	EXPECT_EQ(0, try_open("a", TXM_CONFIG(.layout = 1)) ?: try_open("a", NULL));
	EXPECT_EQ(-EPROTONOSUPPORT, try_open("a", TXM_CONFIG(.layout = 2)));
	EXPECT_EQ(7, txm_atomically(region, migrate, &(int){ 7 }));
	EXPECT_EQ(0, txm_atomically(region, migrate, &(int){ 0 }));
	EXPECT_EQ(0, sound_heap(region).objects);

	ASSERT_EQ(0, system("file=$(mktemp) && txmem dump a $file && txmem restore $file b && "
			    "rm $file"));
	EXPECT_EQ(-EPROTONOSUPPORT, try_open("b", TXM_CONFIG(.layout = 1)));
	ASSERT_EQ(0, txm_open("b", O_RDONLY, TXM_CONFIG(.layout = 2), &region));
	ASSERT_EQ(0, txm_get_config(region, &config));
	EXPECT_EQ(2, config.layout);
}

TEST(a_region_without_a_version_can_be_given_one)
{
	struct txm_region *region;

	fresh_mount(NULL);
	ASSERT_EQ(0, txm_open("a", O_RDWR | O_CREAT, NULL, &region));
	EXPECT_EQ(-EPROTONOSUPPORT, try_open("a", TXM_CONFIG(.layout = 1)));
	MUST(region, migrate, &(int){ 0 });
	EXPECT_EQ(0, try_open("a", TXM_CONFIG(.layout = 1)));

	region = anonymous_region(TXM_CONFIG(.size = PAGE));
	EXPECT_EQ(-ENOMEM, txm_atomically(region, migrate, &(int){ 0 }));
}

TEST_HARNESS_MAIN
