// SPDX-License-Identifier: GPL-2.0
/* Named roots, and what the allocator and the check make of a damaged heap. */
// kernels: one
// engines: module embedded
#include "support/containers.h"
#include "support/shapes.h"

#define OBJECTS		6
#define OBJECT_SIZE	64

/* The header's words, as docs/internals/formats.md gives them. */
#define MAGIC		PAGE
#define END		(PAGE + 64)
#define ROOTS		(PAGE + 128)
#define FILLED		(PAGE + 192 + 8)

static int use_roots(struct txm_tx *tx, void *unused)
{
	const char *const names[] = { "b", "ab", "\xc3\xa9", "a" };
	const char *const sorted[] = { "a", "ab", "b", "\xc3\xa9" };
	const char *root = txm_root(txm_region_of(tx));
	struct txm_root_info info;
	const void *object;
	unsigned int i;

	REQUIRE(txm_root_next(tx, NULL, &info) == -ENOENT);
	for (i = 0; i < 4; i++)
		REQUIRE(!txm_root_add(tx, names[i], TXM_TYPE_USER + i, root + 1 + i));
	for (i = 0; i < 4; i++)
		REQUIRE(!txm_root_next(tx, i ? info.name : NULL, &info) &&
			!strcmp(info.name, sorted[i]));
	REQUIRE(txm_root_next(tx, info.name, &info) == -ENOENT);

	REQUIRE(txm_root_add(tx, "ab", TXM_TYPE_USER, root + 9) == -EEXIST);
	REQUIRE(!txm_root_stat(tx, "ab", &info) && info.type == TXM_TYPE_USER + 1);
	REQUIRE(!txm_root_get(tx, "ab", TXM_TYPE_ANY, &object) && object == root + 2);
	REQUIRE(txm_root_get(tx, "ab", TXM_TYPE_MAP, &object) == -EPROTOTYPE);
	REQUIRE(!txm_root_remove(tx, "ab") && txm_root_remove(tx, "ab") == -ENOENT);
	REQUIRE(!txm_root_next(tx, "ab", &info) && !strcmp(info.name, "b"));
	return 0;
}

TEST(roots_are_added_listed_and_removed)
{
	struct txm_region *region = patient_region(TXM_CONFIG());

	MUST(region, use_roots, NULL);
	EXPECT_EQ(sound_heap(region).roots, 3);
	EXPECT_EQ(sound_heap(region).objects, 3);
}

static int open_roots(struct txm_tx *tx, void *unused)
{
	const uint32_t type = TXM_TYPE_USER;
	char name[TXM_MAX_NAME + 2] = {};
	const struct txm_tree *tree;
	const void *object, *again;

	REQUIRE(txm_root_open(tx, name, O_CREAT, type, 8, &object) == -EINVAL);
	REQUIRE(txm_root_open(tx, NULL, O_CREAT, type, 8, &object) == -EINVAL);
	REQUIRE(txm_root_open(tx, "x", O_EXCL, type, 8, &object) == -EINVAL);
	REQUIRE(txm_root_open(tx, "x", O_CREAT, TXM_TYPE_MAP, 8, &object) == -EINVAL);
	REQUIRE(txm_root_open(tx, "x", O_CREAT, type, 2 * MiB, &object) == -ENOMEM);
	REQUIRE(txm_root_open(tx, "x", 0, type, 8, &object) == -ENOENT);
	REQUIRE(txm_root_add(tx, "x", type, NULL) == -EINVAL);
	memset(name, 'n', TXM_MAX_NAME + 1);
	REQUIRE(txm_root_open(tx, name, O_CREAT, type, 8, &object) == -ENAMETOOLONG);
	name[TXM_MAX_NAME] = 0;

	REQUIRE(!txm_root_open(tx, name, O_CREAT | O_EXCL, type, 8, &object));
	REQUIRE(!txm_load64(tx, object));
	REQUIRE(!txm_root_open(tx, name, O_CREAT, type, 8, &again) && again == object);
	REQUIRE(txm_root_open(tx, name, O_CREAT | O_EXCL, type, 8, &again) == -EEXIST);
	REQUIRE(txm_tree_open(tx, name, O_CREAT, &tree) == -EPROTOTYPE);
	return 0;
}

TEST(roots_are_opened_as_files_are)
{
	struct txm_region *region = patient_region(TXM_CONFIG());

	MUST(region, open_roots, NULL);
	EXPECT_EQ(sound_heap(region).objects, 2);
}

static int open_sized(struct txm_tx *tx, void *size)
{
	const void *object;

	return txm_root_open(tx, "x", O_CREAT, TXM_TYPE_USER, (uintptr_t)size, &object);
}

TEST(room_for_the_object_but_not_its_name)
{
	struct txm_region *region = patient_region(TXM_CONFIG(.size = 16 * KiB));

	EXPECT_EQ(run_and_commit(region, open_sized, AT(sound_heap(region).free - 16)), -ENOMEM);
}

TEST(racing_creators_share_one_object)
{
	struct txm_region *region = patient_region(TXM_CONFIG());
	struct dict one = {}, two = {};

	EXPECT_EQ(overlap(region, dict_open, &one, dict_open, &two), 1);
	EXPECT_EQ(one.map, two.map);
	EXPECT_EQ(sound_heap(region).objects, 2);
}

/* Objects in a row, of which 1 and 3 are free, and a named map. */
FIXTURE(damage) {
	struct txm_region *region;
	struct dict dict;
	uint64_t at[OBJECTS];
};

static int lay_out(struct txm_tx *tx, void *arg)
{
	uint64_t *at = arg;
	unsigned int i;

	for (i = 0; i < OBJECTS; i++)
		at[i] = txm_offset(tx, txm_alloc(tx, OBJECT_SIZE));
	return txm_free(tx, txm_pointer(tx, at[1])) ?: txm_free(tx, txm_pointer(tx, at[3]));
}

FIXTURE_SETUP(damage)
{
	pin_to_cpu(0);
	self->region = patient_region(TXM_CONFIG(.size = 64 * KiB));
	self->dict = (struct dict){};
	MUST(self->region, dict_open, &self->dict);
	MUST(self->region, lay_out, self->at);
}

FIXTURE_TEARDOWN(damage)
{
	txm_close(self->region);
}

static int release(struct txm_tx *tx, void *offset)
{
	return txm_free(tx, txm_pointer(tx, (uintptr_t)offset));
}

static int allocate(struct txm_tx *tx, void *unused)
{
	return txm_alloc(tx, OBJECT_SIZE) ? 0 : -ENOMEM;
}

static bool reports(struct txm_region *region, int error, uint64_t offset, const char *text)
{
	struct txm_heap_report report;
	const int err = txm_heap_check(region, &report);

	if (err == error && report.damage_offset == offset && strstr(report.damage, text))
		return true;
	fprintf(stderr, "# %d at %#jx: %s\n", err, (uintmax_t)report.damage_offset, report.damage);
	return false;
}

TEST_F(damage, an_overrun)
{
	poke(self->region, self->at[4] + OBJECT_SIZE, 0x4141414141414141);
	EXPECT_TRUE(reports(self->region, -EUCLEAN, self->at[5] - 8, "tag is overwritten"));
	EXPECT_EQ(txm_atomically(self->region, release, AT(self->at[4])), -EUCLEAN);
}

TEST_F(damage, a_write_after_free)
{
	poke(self->region, self->at[3], self->at[0]);
	EXPECT_TRUE(reports(self->region, -EUCLEAN, self->at[3], "free list"));
	EXPECT_EQ(txm_atomically(self->region, allocate, NULL), -EUCLEAN);
	poke(self->region, self->at[1] + OBJECT_SIZE - 8, 7);
	EXPECT_TRUE(reports(self->region, -EUCLEAN, self->at[1] + OBJECT_SIZE - 8, "free block"));
	EXPECT_EQ(txm_atomically(self->region, release, AT(self->at[2])), -EUCLEAN);
}

TEST_F(damage, lost_blocks)
{
	poke(self->region, self->at[3], 0);
	EXPECT_TRUE(reports(self->region, -EUCLEAN, self->at[1] - 8, "lost"));
	poke(self->region, FILLED, 0);
	EXPECT_TRUE(reports(self->region, -EUCLEAN, FILLED + 8 + OBJECT_SIZE - 24, "as empty"));
}

TEST_F(damage, roots)
{
	const uint64_t root = peek(self->region, ROOTS);

	MUST(self->region, release, AT(peek(self->region, root + 8)));
	EXPECT_TRUE(reports(self->region, -EUCLEAN, root, "'dict' names a container that is gone"));
	poke(self->region, ROOTS, self->at[0]);
	EXPECT_TRUE(reports(self->region, -EUCLEAN, ROOTS, "named root"));
}

TEST_F(damage, another_format)
{
	poke(self->region, MAGIC, peek(self->region, MAGIC) + 1);
	EXPECT_TRUE(reports(self->region, -EPROTO, MAGIC, "version 2"));
	EXPECT_EQ(txm_atomically(self->region, allocate, NULL), -EPROTO);
	EXPECT_EQ(txm_atomically(self->region, dict_open, &self->dict), -EPROTO);
	poke(self->region, MAGIC, 42);
	EXPECT_TRUE(reports(self->region, -EPROTO, MAGIC, "other data"));
	poke(self->region, MAGIC, 0);
	EXPECT_TRUE(reports(self->region, -EUCLEAN, END, "no magic number"));
}

/* Each word that has a meaning is spoilt in turn. The check must end, and notice most. */
TEST_F(damage, any_word)
{
	unsigned int tried = 0, noticed = 0, i;
	struct txm_heap_report report;
	uint64_t *words;
	size_t size, at;
	int err;

	ASSERT_EQ(txm_copy(self->region, (void **)&words, &size), 0);
	for (at = PAGE / 8; at < size / 8; at++) {
		const uint64_t word = words[at];
		const uint64_t spoilt[] = { ~word, word + 8, at * 8, size - 8, -8, 1ULL << 39 };

		for (i = 0; word && i < ARRAY_SIZE(spoilt); i++, tried++) {
			words[at] = spoilt[i];
			err = txm_heap_check_image(words, size, PAGE, &report);
			ASSERT_EQ(err == -EUCLEAN || err == -EPROTO, report.damage[0] != 0);
			noticed += err != 0;
		}
		words[at] = word;
	}
	EXPECT_GT(noticed, tried * 3 / 4);
	EXPECT_EQ(txm_heap_check_image(words, size, PAGE, &report), 0);
	EXPECT_EQ(txm_heap_check_image(words, 16 * KiB, PAGE, &report), -EUCLEAN);
	EXPECT_EQ(txm_heap_check_image(words, size, size + 8, &report), -EINVAL);
	free(words);
}

TEST_HARNESS_MAIN
