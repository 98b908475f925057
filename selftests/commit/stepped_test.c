// SPDX-License-Identifier: GPL-2.0
/*
 * Promise 2 at every instruction. The library is stepped through one read, and a conflicting
 * commit lands after its first instruction; then all over again, after its second; and so on.
 */
// guest: --kernel 6.1 --cpus 1 --nodes 1
// engines: module embedded unsanitized
#include "support/harness.h"
#include "support/step.h"

/* Commits give the first words at X, and the one at Y, the same new version. */
#define FLAG		0
#define X		(4 * KiB)
#define X_WORDS		32
#define Y		(8 * KiB)
#define OWN		(12 * KiB)
#define ELSEWHERE	(16 * KiB)
#define BALLAST		(20 * KiB)
#define FLOOD		(32 * KiB)
#define SIZE		(64 * KiB)

#define POISON		UINT64_MAX

/* What commits between the start of the attempt and the stepped read. */
enum earlier {
	NOTHING,
	UNRELATED,
	SILENT,		/* stamps X, so that the snapshot has to move */
	CHANGE,		/* of X and Y, which sends a reader of Y to history */
};

/* What lands inside the stepped read. */
enum landing {
	CHANGES,
	LAPS,		/* the same, and it overwrites all of history */
	PRIVATISES,	/* sets the flag; direct stores then spoil X, and put Y back */
};

enum attempt {
	READER,
	WRITER,
	LONG_READER,	/* it has rechecked so much that a weak one goes by history */
	DECLARED,	/* it has dropped its log */
};

struct world {
	struct txm_region *region;
	enum landing landing;
	uint64_t version;	/* of the last change */
	uint64_t ids[4];	/* of the last changes, by version */
	uint64_t first_y;
};

struct scene {
	enum attempt attempt;
	enum earlier earlier;
	bool span;
	bool reads_y_first;
	enum landing landing;
	uint32_t flags;
	uint64_t history;
};

FIXTURE(stepped) { struct world world; };
FIXTURE_VARIANT(stepped) { struct scene scene; };

FIXTURE_VARIANT_ADD(stepped, a_load) { { READER, NOTHING } };
FIXTURE_VARIANT_ADD(stepped, a_load_after_another) { { READER, NOTHING, .reads_y_first = true } };
FIXTURE_VARIANT_ADD(stepped, a_writers_load) { { WRITER, NOTHING, .reads_y_first = true } };
FIXTURE_VARIANT_ADD(stepped, a_span) { { READER, NOTHING, .span = true, .reads_y_first = true } };
FIXTURE_VARIANT_ADD(stepped, a_writers_span) { { WRITER, NOTHING, .span = true } };
FIXTURE_VARIANT_ADD(stepped, a_move) { { READER, SILENT } };
FIXTURE_VARIANT_ADD(stepped, a_move_with_a_log) { { READER, SILENT, .reads_y_first = true } };
FIXTURE_VARIANT_ADD(stepped, a_move_for_a_span) {
	{ WRITER, SILENT, .span = true, .reads_y_first = true }
};

FIXTURE_VARIANT_ADD(stepped, a_move_without_history) {
	{ READER, SILENT, .history = TXM_HISTORY_NONE }
};

FIXTURE_VARIANT_ADD(stepped, history) { { DECLARED, CHANGE, .reads_y_first = true } };
FIXTURE_VARIANT_ADD(stepped, history_that_is_lapped) { { DECLARED, CHANGE, .landing = LAPS } };
FIXTURE_VARIANT_ADD(stepped, history_for_a_span) {
	{ READER, CHANGE, .span = true, .reads_y_first = true }
};

FIXTURE_VARIANT_ADD(stepped, a_weak_load) {
	{ READER, NOTHING, .reads_y_first = true, .flags = TXM_WEAK }
};

FIXTURE_VARIANT_ADD(stepped, a_weak_move) { { READER, UNRELATED, .flags = TXM_WEAK } };
FIXTURE_VARIANT_ADD(stepped, a_long_weak_move) { { LONG_READER, UNRELATED, .flags = TXM_WEAK } };
FIXTURE_VARIANT_ADD(stepped, a_private_load) {
	{ READER, NOTHING, .landing = PRIVATISES, .flags = TXM_WEAK }
};

FIXTURE_VARIANT_ADD(stepped, a_private_move) {
	{ READER, CHANGE, .reads_y_first = true, .landing = PRIVATISES, .flags = TXM_WEAK }
};

FIXTURE_VARIANT_ADD(stepped, a_long_private_move) {
	{ LONG_READER, CHANGE, .reads_y_first = true, .landing = PRIVATISES, .flags = TXM_WEAK }
};

FIXTURE_SETUP(stepped)
{
	struct txm_config *config = TXM_CONFIG(.size = SIZE, .root_size = SIZE, .units = 1);

	config->flags = variant->scene.flags;
	config->history = variant->scene.history ?: 8 * KiB;
	self->world.region = anonymous_region(config);
	self->world.landing = variant->scene.landing;
}

FIXTURE_TEARDOWN(stepped)
{
	txm_close(self->world.region);
}

/* Gives X and Y the next version. */
static void change(struct world *self, size_t words)
{
	const uint64_t version = ++self->version;
	struct txmem_word log[2 + TXMEM_SPAN_DATA(X_WORDS)] = {
		{ Y, version }, { X | TXMEM_SPAN(words), 0 },
	};
	struct txmem_result result;
	size_t i;

	for (i = 2; i < ARRAY_SIZE(log); i++)
		log[i] = (struct txmem_word){ version, version };
	REQUIRE(!seam_commit(self->region, NULL, 0, log, 2 + TXMEM_SPAN_DATA(words), &result));
	self->ids[version % ARRAY_SIZE(self->ids)] = result.id;
}

static uint64_t version_at(const struct world *self, uint64_t snapshot)
{
	uint64_t version = self->version;

	while (self->ids[version % ARRAY_SIZE(self->ids)] > snapshot)
		version--;
	return version;
}

static void flood(struct txm_region *region)
{
	static struct txmem_word log[1 + TXMEM_SPAN_DATA(TXMEM_MAX_SPAN_WORDS)];
	int i;

	for (i = 0; i < 3; i++) {
		log[0].offset = (FLOOD + i * TXMEM_SPAN_BLOCK) | TXMEM_SPAN(TXMEM_MAX_SPAN_WORDS);
		REQUIRE(!seam_commit(region, NULL, 0, log, ARRAY_SIZE(log), NULL));
	}
}

static void land(void *arg)
{
	struct world *self = arg;

	if (self->landing == PRIVATISES) {
		poke(self->region, FLAG, 1);
		*(uint64_t *)word_at(self->region, X) = POISON;
		*(uint64_t *)word_at(self->region, Y) = self->first_y;
		return;
	}
	change(self, X_WORDS);
	if (self->landing == LAPS)
		flood(self->region);
}

static uint64_t get(struct txm_tx *tx, uint64_t offset)
{
	return txm_load64(tx, word_at(txm_region_of(tx), offset));
}

static void lead_up(struct txm_tx *tx, enum attempt attempt)
{
	const int words = attempt == DECLARED ? 1100 : attempt == LONG_READER ? 400 : 0;
	int i;

	if (attempt == WRITER)
		txm_store64(tx, word_at(txm_region_of(tx), OWN), 1);
	for (i = 0; i < words; i++)
		get(tx, BALLAST + 8 * i);
	for (i = 0; attempt == LONG_READER && i < 14; i++) {
		poke(txm_region_of(tx), ELSEWHERE, i);
		get(tx, BALLAST);
	}
}

/* The commit lands after @step instructions, or for zero never. Returns how many were counted. */
static unsigned int play(struct __test_metadata *_metadata, struct world *self,
			 const struct scene *scene, unsigned int step)
{
	const struct txm_options *options = TXM_OPTIONS(.flags = TXM_READ_ONLY);
	const size_t words = scene->span ? X_WORDS : 1;
	const uint64_t *at = word_at(self->region, X);
	uint64_t x[X_WORDS], y, snapshot;
	struct txm_tx *tx;
	unsigned int counted;
	size_t i;

	change(self, X_WORDS);
	poke(self->region, FLAG, 0);
	self->first_y = self->version;
	REQUIRE(!txm_begin(self->region, scene->attempt == DECLARED ? options : NULL, &tx));
	if (scene->landing == PRIVATISES)
		REQUIRE(!get(tx, FLAG));
	lead_up(tx, scene->attempt);
	if (scene->reads_y_first)
		REQUIRE(get(tx, Y) == self->first_y);
	snapshot = txm_snapshot(tx);
	if (scene->earlier == CHANGE)
		change(self, words);
	else if (scene->earlier != NOTHING)
		poke(self->region, scene->earlier == SILENT ? X : ELSEWHERE, self->version);

	step_start(step, land, self);
	if (scene->span)
		txm_read(tx, at, x, sizeof(x));
	else
		x[0] = txm_load64(tx, at);
	counted = step_stop();

	/* Each check comes before the next access, which might end the attempt. */
	for (i = 0; i < words && !txm_status(tx); i++)
		ASSERT_EQ(version_at(self, txm_snapshot(tx)), x[i])
			TH_LOG("a commit landed after %u instructions", step);
	if (scene->reads_y_first && !txm_status(tx))
		ASSERT_EQ(self->first_y, x[0])
			TH_LOG("a commit landed after %u instructions", step);
	y = get(tx, Y);
	if (!txm_status(tx))
		ASSERT_EQ(x[0], y)
			TH_LOG("a commit landed after %u instructions", step);

	/* Promise 7, and signs that the scene takes the way that it is named for. */
	if (scene->attempt != WRITER && !scene->flags && !scene->history && scene->landing != LAPS)
		ASSERT_EQ(0, txm_status(tx));
	if (!step && !(scene->flags && scene->earlier == CHANGE)) {
		ASSERT_EQ(0, txm_status(tx));
		ASSERT_EQ(scene->earlier == SILENT || scene->earlier == UNRELATED,
			  txm_snapshot(tx) > snapshot);
	}

	if (scene->attempt == WRITER && !txm_status(tx) && x[0] == self->version) {
		ASSERT_EQ(0, txm_commit(tx));
		return counted;
	}
	if (scene->attempt == WRITER)
		ASSERT_EQ(-ERESTART, txm_commit(tx));
	txm_abort(tx);
	return counted;
}

TEST_F(stepped, sees_one_state)
{
	unsigned int step, steps;

	/* The first time, the library also allocates, and the linker binds. */
	play(_metadata, &self->world, &variant->scene, 0);
	steps = play(_metadata, &self->world, &variant->scene, 0);
	ASSERT_GT(steps, 10);
	for (step = 1; step <= steps; step++)
		ASSERT_EQ(step, play(_metadata, &self->world, &variant->scene, step));
	TH_LOG("%u instructions", steps);
}

TEST_HARNESS_MAIN
