// SPDX-License-Identifier: GPL-2.0
/* The library's loads and stores. */
// kernels: one
// engines: module embedded
#include <math.h>

#include "support/shapes.h"

#define SIZE	(64 * PAGE)

REGION_FIXTURE(access, .size = SIZE, .max_size = 2 * SIZE, .units = UNITS(8));

enum colour { RED, GREEN = 70000 };

struct record {
	uint8_t u8;
	int8_t s8;
	uint16_t u16;
	uint32_t u32;
	uint64_t u64;
	double real;
	float single;
	enum colour colour;
	int16_t s16;
	bool flag;
	uint8_t untouched[5];
	uint64_t link;
};

static int store_typed(struct txm_tx *tx, void *arg)
{
	const struct record *record = arg;

	txm_store8(tx, &record->u8, 0xfe);
	txm_store16(tx, &record->u16, 0xfedc);
	txm_store32(tx, &record->u32, 0xfedcba98);
	txm_store64(tx, &record->u64, 0xfedcba9876543210);
	txm_store_double(tx, &record->real, -0.0);
	return 0;
}

static int load_typed(struct txm_tx *tx, void *arg)
{
	const struct record *record = arg;

	REQUIRE(txm_load8(tx, &record->u8) == 0xfe);
	REQUIRE(txm_load16(tx, &record->u16) == 0xfedc);
	REQUIRE(txm_load32(tx, &record->u32) == 0xfedcba98);
	REQUIRE(txm_load64(tx, &record->u64) == 0xfedcba9876543210);
	REQUIRE(signbit(txm_load_double(tx, &record->real)));
	return 0;
}

TEST_F(access, typed_at_any_alignment)
{
	char *root = (char *)txm_root(self->region);
	struct record copy;
	int shift;

	/* Each of these also lies across two units. */
	for (shift = 0; shift < 24; shift++) {
		char *addr = root + (shift + 1) * PAGE - shift;

		ASSERT_EQ(0, txm_atomically(self->region, store_typed, addr));
		ASSERT_EQ(0, txm_atomically(self->region, load_typed, addr));
		memcpy(&copy, addr, sizeof(copy));
		EXPECT_EQ(0, copy.s8);
		EXPECT_EQ(0xfedc, copy.u16);
		EXPECT_EQ(0xfedcba9876543210, copy.u64);
	}
}

static int use_generics(struct txm_tx *tx, void *arg)
{
	const struct record *record = arg, *next = record;

	txm_store(tx, &record->s8, -3);
	txm_store(tx, &record->s16, txm_load(tx, &record->s8) * 100);
	txm_store(tx, &record->u64, txm_load(tx, &record->s16));
	txm_store(tx, &record->real, 7);
	txm_store(tx, &record->single, txm_load(tx, &record->real) / 2);
	txm_store(tx, &record->colour, GREEN);
	txm_store(tx, &record->flag, 256);
	/* An address is evaluated once, and may itself come from a load. */
	txm_store(tx, &next++->u8,
		  txm_load(tx, &record->untouched[txm_load(tx, &record->flag)]) + 9);
	REQUIRE(txm_load(tx, &next++->u8) == 0 && next == record + 2);
	return 0;
}

TEST_F(access, generic_forms_convert_as_assignment_does)
{
	const struct record *record = txm_root(self->region);
	static const struct record wanted = {
		.u8 = 9, .s8 = -3, .s16 = -300, .u64 = -300, .real = 7, .single = 3.5,
		.colour = GREEN, .flag = true,
	};

	ASSERT_EQ(0, txm_atomically(self->region, use_generics, (void *)record));
	EXPECT_EQ(0, memcmp(record, &wanted, sizeof(wanted)));
}

#define WINDOW		3000
#define MAX_RANGE	70

struct model {
	const char *start;
	uint64_t seed;
	char bytes[WINDOW];
};

/* Reads and writes ranges in step with a plain array, and at times gives up. */
static int random_ranges(struct txm_tx *tx, void *arg)
{
	struct model *model = arg;
	uint64_t steps = 1 << next_random(&model->seed) % 8;
	const size_t span = next_random(&model->seed) % 2 ? 40 : WINDOW - MAX_RANGE;
	char buf[MAX_RANGE + 1];

	while (steps--) {
		const uint64_t dice = next_random(&model->seed);
		const size_t at = (dice >> 32) % span;
		const size_t len = (dice >> 8) % (dice & 2 ? 9 : MAX_RANGE);
		size_t i;

		if (dice & 1) {
			for (i = 0; i < len; i++)
				model->bytes[at + i] = next_random(&model->seed);
			txm_write(tx, model->start + at, model->bytes + at, len);
			continue;
		}
		buf[len] = 'x';
		txm_read(tx, model->start + at, buf, len);
		REQUIRE(!memcmp(buf, model->bytes + at, len) && buf[len] == 'x');
	}
	return next_random(&model->seed) % 4 == 0;
}

TEST_F(access, unaligned_ranges_match_a_reference)
{
	struct model model = { (const char *)word_at(self->region, PAGE - 24), .seed = 1 };
	char committed[WINDOW] = {};
	uint64_t round;

	for (round = scaled(1500); round; round--) {
		const int result = txm_atomically(self->region, random_ranges, &model);

		ASSERT_GE(result, 0);
		if (result)
			memcpy(model.bytes, committed, WINDOW);
		memcpy(committed, model.bytes, WINDOW);
		ASSERT_EQ(0, memcmp(model.start, committed, WINDOW));
	}
}

static int rewrite_many(struct txm_tx *tx, void *arg)
{
	uint64_t offset;

	for (offset = 0; offset < SIZE; offset += 8)
		put(tx, offset, offset);
	for (offset = 0; offset < SIZE; offset += 8)
		put(tx, offset, get(tx, offset) * 3);
	return peek(txm_region_of(tx), 8) != 0;
}

TEST_F(access, own_writes_are_read_back_and_hidden_from_others)
{
	uint64_t offset;

	ASSERT_EQ(0, txm_atomically(self->region, rewrite_many, NULL));
	for (offset = 0; offset < SIZE; offset += 8)
		ASSERT_EQ(offset * 3, peek(self->region, offset));
}

static int read_one_word_endlessly(struct txm_tx *tx, void *arg)
{
	const uint64_t *word = word_at(txm_region_of(tx), 8);
	uint32_t i;

	for (i = 0; i < TXMEM_MAX_WORDS + 100; i++)
		txm_load64(tx, word);
	return body_increment(tx, AT(0));
}

TEST_F(access, the_limit_counts_a_word_once)
{
	EXPECT_EQ(0, txm_atomically(self->region, read_one_word_endlessly, NULL));
	EXPECT_EQ(1, peek(self->region, 0));
}

struct stray {
	const void *addr;
	size_t len;
	int how;
};

static int go_astray(struct txm_tx *tx, void *arg)
{
	const struct stray *stray = arg;
	char buf[16] = {};

	put(tx, 0, 1);
	if (stray->how == 0)
		txm_read(tx, stray->addr, buf, stray->len);
	else if (stray->how == 1)
		txm_write(tx, stray->addr, buf, stray->len);
	else if (stray->how == 2)
		txm_load64(tx, stray->addr);
	else
		txm_store64(tx, stray->addr, 1);
	return 0;
}

TEST_F(access, an_address_outside_ends_the_transaction)
{
	const char *root = txm_root(self->region);
	struct stray strays[] = {
		{ NULL, 8 }, { &root, 8 }, { root - 8, 16 }, { root - 1, 8 }, { root + SIZE, 1 },
		{ root + SIZE - 7, 8 }, { root + 2 * SIZE, 8 }, { (void *)-8, 16 },
	};
	struct stray endless = { root + 8, SIZE_MAX }, last = { root + SIZE - 8, 8 };
	unsigned int i;

	for (i = 0; i < 4 * ARRAY_SIZE(strays); i++) {
		strays[i / 4].how = i % 4;
		EXPECT_EQ(-EFAULT, txm_atomically(self->region, go_astray, &strays[i / 4]));
	}
	EXPECT_EQ(-EFAULT, txm_atomically(self->region, go_astray, &endless));
	EXPECT_EQ(0, stats_of(self->region).issued);
	for (last.how = 0; last.how < 4; last.how++)
		EXPECT_EQ(0, txm_atomically(self->region, go_astray, &last));
}

static int link_records(struct txm_tx *tx, void *target)
{
	const struct record *record = txm_root(txm_region_of(tx));

	txm_store_pointer(tx, &record[0].link, target);
	txm_store_pointer(tx, &record[1].link, NULL);
	return 0;
}

static int follow_links(struct txm_tx *tx, void *arg)
{
	const struct record *record = txm_root(txm_region_of(tx));

	REQUIRE(txm_load_pointer(tx, &record[0].link) == &record[1]);
	REQUIRE(!txm_load_pointer(tx, &record[1].link));
	return txm_offset(tx, &record[1]) != sizeof(*record);
}

TEST_F(access, links_hold_at_another_address)
{
	struct txm_region *other = reopen_region(self->region, O_RDONLY);
	struct record *record = (void *)txm_root(self->region);

	ASSERT_NE(txm_root(other), txm_root(self->region));
	ASSERT_EQ(0, txm_atomically(self->region, link_records, &record[1]));
	EXPECT_EQ(0, txm_atomically(other, follow_links, NULL));
	EXPECT_EQ(-EFAULT, txm_atomically(self->region, link_records, &other));
	poke(self->region, offsetof(struct record, link), SIZE + 8);
	EXPECT_EQ(-EFAULT, txm_atomically(other, follow_links, NULL));
}

TEST_HARNESS_MAIN
