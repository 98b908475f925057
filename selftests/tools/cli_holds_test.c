// SPDX-License-Identifier: GPL-2.0
/* The command on locks and jobs, and both through a dump. */
// kernels: one
// engines: module embedded
#include "../../lib/heap/place.h"
#include "holds/holds.h"
#include "support/cli.h"
#include "support/harness.h"

#define LOCK	TXM_LOCK(.name = "a\tlock", .ttl_ms = 3600000)

static struct txm_region *region;
static const struct txm_jobs *jobs;
static struct txm_jobs_entry job;

FIXTURE(cli) {};

/* Jobs 1 and 2 are set aside, 3 is held, 4 is ready and 5 is delayed. */
FIXTURE_SETUP(cli)
{
	int64_t i;

	isolate();
	region = named_region("r", TXM_CONFIG());
	REQUIRE(!txm_jobs_open_now(region, "j", O_CREAT, 2, &jobs));
	REQUIRE(!RUN(region, txm_set_types(tx, jobs, &(struct txm_types){ 0, TXM_AS_NUMBER })));
	for (i = 1; i <= 5; i++)
		REQUIRE(!txm_jobs_put_now(region, jobs, &(int64_t){ -i }, 8, i == 5 ? 3600000 : 0,
					  NULL));
	for (i = 1; i <= 3; i++)
		REQUIRE(!RUN(region, txm_jobs_take(tx, jobs, 0, NULL, 0, &job) ?:
				     i < 3 ? txm_jobs_set_aside(tx, jobs, &job) : 0));
	REQUIRE(!txm_lock_acquire(region, LOCK, NULL, NULL));
}

FIXTURE_TEARDOWN(cli)
{
	txm_close(region);
}

TEST_F(cli, it_shows_and_breaks_locks)
{
	json_t *row = json_array_get(txmem_json("locks", "r"), 0);

	EXPECT_STREQ(text(row, "name"), "a\tlock");
	EXPECT_STREQ(text(row, "state"), "held");
	EXPECT_EQ(number(row, "pid"), getpid());
	EXPECT_EQ((number(row, "until_ms") - number(row, "since_ms")) / 100000, 36);
	EXPECT_EQ(reap(CHILD(txm_lock_acquire(region, TXM_LOCK(.name = "gone"), NULL, NULL))), 0);
	EXPECT_EQ(txmem("list", "r", TXM_LOCKS_NAME), 0);
	EXPECT_TRUE(printed("a\\x09lock") && printed(" died "));
	EXPECT_EQ(json_array_size(txmem_json("locks", "--forget", "r")), 1);

	EXPECT_TRUE(refuses(1, "nobody holds the lock gone", "break", "r", "gone"));
	EXPECT_TRUE(refuses(1, "see 'txmem break'", "drop", "--free", "r", TXM_LOCKS_NAME));
	EXPECT_EQ(txmem("break", "-e", "r", "a\\x09lock"), 0);
	EXPECT_EQ(txm_lock_release_now(region, LOCK), -EKEYREVOKED);
	EXPECT_STREQ(text(json_array_get(txmem_json("locks", "r"), 0), "state"), "broken");
}

TEST_F(cli, it_shows_breaks_and_puts_back_jobs)
{
	json_t *row = json_array_get(txmem_json("list", "r"), 0);
	char wanted[200];

	EXPECT_STREQ(text(row, "type"), "jobs");
	EXPECT_EQ(number(row, "entries"), 5);
	snprintf(wanted, sizeof(wanted), "4\tready\t0\t-\t-\t-4\n5\tdelayed\t0\t-\t-\t-5\n"
		 "3\theld\t1\t-\t%d\t-3\n1\taside\t1\trefused\t-\t-1\n2\taside\t1\trefused\t-\t-2\n",
		 getpid());
	EXPECT_EQ(txmem("list", "r", "j"), 0);
	EXPECT_STREQ(ran.out, wanted);
	EXPECT_EQ(number(json_array_get(txmem_json("list", "r", "j"), 2), "pid"), getpid());

	EXPECT_TRUE(refuses(1, "no job 4 that is held", "break", "--job", "4", "r", "j"));
	EXPECT_TRUE(refuses(1, "no job 3 that is set aside", "jobs", "--discard", "1", "--put-back",
			    "3", "r", "j"));
	EXPECT_TRUE(refuses(2, "a whole number from 1", "jobs", "--discard", "0", "r", "j"));
	EXPECT_TRUE(refuses(1, "no list of jobs", "jobs", "r", TXM_LOCKS_NAME));
	EXPECT_EQ(number(txmem_json("jobs", "r", "j"), "aside"), 2);
	EXPECT_EQ(txmem("break", "--job", "3", "r", "j"), 0);
	EXPECT_EQ(txm_jobs_done_now(region, jobs, &job), -EKEYREVOKED);
	row = txmem_json("jobs", "--discard", "1", "--put-all-back", "r", "j");
	EXPECT_TRUE(number(row, "ready") == 3 && !number(row, "aside") && !number(row, "held"));

	EXPECT_EQ(txmem("drop", "r", "j"), 0);
	EXPECT_EQ(txm_lock_release_now(region, LOCK), 0);
	/* The table of locks, and its name. */
	EXPECT_EQ(sound_heap(region).objects, 2);
}

/* Its holder is still alive, and is the one who looks. */
TEST_F(cli, after_a_restore_every_hold_is_free)
{
	struct txm_jobs_entry again;
	struct txm_region *copy;
	uint32_t lapse;

	ASSERT_EQ(txmem("dump", "r", "dump") ?: txmem("restore", "dump", "copy"), 0);
	EXPECT_EQ(txmem("check", "copy"), 0);
	ASSERT_EQ(txm_open("copy", O_RDWR, NULL, &copy), 0);
	EXPECT_EQ(txm_lock_release_now(copy, LOCK), -EKEYREVOKED);
	EXPECT_EQ(txm_lock_acquire(copy, LOCK, AT_ONCE, &lapse), 0);
	EXPECT_EQ(lapse, TXM_HOLD_DIED);
	EXPECT_EQ(txm_lock_release_now(region, LOCK), 0);
	ASSERT_EQ(txm_jobs_open_now(copy, "j", 0, 0, &jobs), 0);
	EXPECT_EQ(txm_jobs_done_now(copy, jobs, &job), -EKEYREVOKED);
	sleep_us(40000);
	ASSERT_EQ(txm_jobs_take_now(copy, jobs, 0, NULL, 0, &again), 0);
	EXPECT_TRUE(again.id == 3 && again.attempts == 2);
	txm_close(copy);
}

static struct txm_place place_of(const void *address)
{
	struct txm_place place = { (const char *)address - (const char *)txm_root(region) };

	txm_find_places(region, &place, 1);
	return place;
}

TEST_F(cli, contention_can_be_put_down_to_them)
{
	struct txm_entry entry;
	struct txm_place place = place_of(job.item);

	EXPECT_TRUE(place.kind == TXM_PLACE_JOBS && place.part == TXM_PART_ITEMS);
	EXPECT_STREQ(place.name, "j");
	ASSERT_EQ(RUN(region, txm_lock_next(tx, &(uint64_t){ 0 }, &entry)), 0);
	place = place_of((const char *)txm_root(region) + *(const uint64_t *)entry.value);
	EXPECT_EQ(place.kind, TXM_PLACE_LOCKS);
	EXPECT_STREQ(place.key, "a\tlock");
}

TEST_HARNESS_MAIN
