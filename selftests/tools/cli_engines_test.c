// SPDX-License-Identifier: GPL-2.0
/* The command with both engines at once: dumps across them, moves, twins and stores. */
// kernels: one
#include <sys/prctl.h>

#include "saving.h"
#include "support/harness.h"

#define ANN		1001
#define MODULES(name)	MOUNT_POINT "/" name
#define EMBEDDED(name)	"/dev/shm/txmem." name

#define quietly(...)	as_expected(!txmem(__VA_ARGS__) && !ran.length && !*ran.err)
#define engine_of(name)	text(txmem_json("stat", name), "engine")

static bool said(const char *what)
{
	return as_expected(strstr(ran.err, what));
}

static struct txm_region *region_on(uint32_t engine, const char *name, uint64_t value)
{
	struct txm_region *region = named_region(name, TXM_CONFIG(.size = MiB, .engine = engine));

	poke(region, 0, value);
	return region;
}

TEST(the_option_goes_before_the_environment)
{
	isolate();
	ASSERT_TRUE(quietly("create", "m") && quietly("create", "e", "--engine=embedded"));
	EXPECT_TRUE(refuses(1, "already exists", "create", "e"));
	EXPECT_TRUE(refuses(1, "already exists", "create", "m", "--engine=embedded"));
	EXPECT_TRUE(refuses(1, "give --engine embedded", "create", "./a"));
	EXPECT_TRUE(quietly("create", "./a", "--engine=embedded"));
	EXPECT_EQ(1, json_array_size(txmem_json("ls", "./")));
	EXPECT_TRUE(refuses(1, "on the module's filesystem", "create", MODULES("b"),
			    "--engine=embedded"));
	ASSERT_EQ(0, setenv("TXMEM_ENGINE", "embedded", 1));
	ASSERT_TRUE(quietly("create", "e2") && quietly("create", "m2", "--engine=module"));
	EXPECT_EQ(0, shell(TXMEM " ls | awk '{ printf \"%s %s,\", $1, $NF }'"));
	EXPECT_STREQ("NAME ENGINE,m module,m2 module,e embedded,e2 embedded,", ran.out);
	EXPECT_EQ(4, json_array_size(txmem_json("ls", "--orphaned")));
	EXPECT_EQ(4, json_array_size(field(txmem_json("top", "-n1", "-i1ms"), "regions")));
	anonymous_region(TXM_CONFIG(.engine = TXM_ENGINE_MODULE));
	anonymous_region(TXM_CONFIG(.engine = TXM_ENGINE_EMBEDDED));
	EXPECT_STREQ("module", text(row(txmem_json("ls", "--nameless"), "regions", 0), "engine"));
	EXPECT_TRUE(!txmem("ls", "--nameless") && printed("  embedded\n"));

	/* A missing mount is reported, and hides nothing else. */
	ASSERT_EQ(0, unsetenv("TXMEM_ENGINE") || mount("none", MOUNT_POINT, "tmpfs", 0, ""));
	EXPECT_TRUE(txmem("ls") == 1 && said("is not mounted") && printed("\ne2 "));
}

TEST(a_dump_crosses_in_both_directions)
{
	struct txm_region *region;
	json_t *result;

	isolate();
	ASSERT_TRUE(quietly("create", "a", "--units=3", "--policy=polka", "--dispatch=workers",
			    "--readers=contend", "--lease=7ms", "--growth=auto"));
	ASSERT_TRUE(quietly("put", "-ctree", "a", "t", "k", "v") && quietly("dump", "a", "one"));
	EXPECT_TRUE(refuses(1, "only the txmem module", "restore", "one", "b", "--engine=embedded",
			    "--policy=polka"));
	result = txmem_json("restore", "one", "b", "--engine=embedded");
	EXPECT_TRUE(said("units are dropped") && said("polka is dropped") &&
		    said("workers is dropped") && said("contend are dropped"));
	EXPECT_STREQ("embedded", text(result, "engine"));
	EXPECT_STREQ("tags", text(result, "policy"));
	EXPECT_EQ(7000, number(result, "lease_us"));
	EXPECT_TRUE(quietly("restore", "one", "c", "--engine=embedded", "-u1", "-pbackoff",
			    "--dispatch=auto", "--readers=yield"));

	ASSERT_TRUE(quietly("dump", "b", "two"));
	EXPECT_STREQ("embedded", text(txmem_json("verify", "two"), "engine"));
	result = txmem_json("restore", "two", "d");
	EXPECT_STREQ("module", text(result, "engine"));
	EXPECT_STREQ("auto", text(result, "growth"));
	/* The guest has two nodes. */
	EXPECT_EQ(2, number(result, "units"));
	EXPECT_EQ(1, number(txmem_json("restore", "two", "e", "--units=1"), "units"));
	region = named_region("a", NULL);
	EXPECT_EQ(0, memcmp(txm_root(region), txm_root(named_region("d", NULL)), txm_size(region)));

	/* Only the option changes the engine of a name. */
	EXPECT_STREQ("embedded", text(txmem_json("restore", "--replace", "one", "b"), "engine"));
	ASSERT_EQ(0, setenv("TXMEM_ENGINE", "embedded", 1));
	EXPECT_STREQ("module", text(txmem_json("restore", "--replace", "two", "a"), "engine"));
}

/* A service that waits out a seal, and opens its region again when that is replaced. */
static int serve(void *reopened)
{
	struct txm_region *region = named_region("a", NULL);

	while (acknowledged[1] == 0) {
		const int err = txm_atomically(region, body_increment, AT(0));

		if (err == -EIDRM) {
			txm_close(region);
			region = named_region("a", NULL);
			__atomic_add_fetch((uint64_t *)reopened, 1, __ATOMIC_SEQ_CST);
		}
		REQUIRE(!err || err == -EIDRM || err == -ESHUTDOWN);
		__atomic_add_fetch(acknowledged, !err, __ATOMIC_SEQ_CST);
		sleep_us(100);
	}
	return 0;
}

TEST(a_live_service_moves_there_and_back_with_every_commit)
{
	uint64_t *reopened = shared_memory(8), moves = 0;
	pid_t service;

	isolate();
	acknowledged = shared_memory(16);
	txm_close(region_on(TXM_ENGINE_EMBEDDED, "a", 0));
	service = spawn(serve, reopened);
	for (const char **engine = ARGV("module", "embedded"); *engine; engine++) {
		await_count(acknowledged, *acknowledged + 20);
		ASSERT_TRUE(quietly("dump", "a", "file"));
		EXPECT_TRUE(refuses(1, "use 'txmem dump --seal'", "restore", "--replace", "file",
				    "a", "--engine", *engine));
		ASSERT_EQ(0, setenv("TO", *engine, 1));
		ASSERT_TRUE(as_expected(!shell(TXMEM " dump --seal a - | "
					       TXMEM " restore --replace --engine $TO - a")));
		await_count(reopened, ++moves);
		EXPECT_STREQ(*engine, engine_of("a"));
		EXPECT_EQ(1, entries_in(MOUNT_POINT) + entries_in("/dev/shm"));
	}
	await_count(acknowledged, *acknowledged + 20);
	acknowledged[1] = 1;
	ASSERT_EQ(0, reap(service));
	EXPECT_EQ(*acknowledged, value_of("a"));
}

static bool has_forked;

/* Each request to an embedded region ends with an munmap(). */
static bool is_a_step(uint64_t call)
{
	has_forked |= call == SYS_clone;
	return has_forked && (call == SYS_clone || call == SYS_munmap || call == SYS_linkat ||
			      call == SYS_unlink || call == SYS_wait4);
}

TEST(a_mover_may_be_killed_at_any_step)
{
	struct txm_region *old = NULL;
	int call, moved = 0;

	isolate();
	/* Each traced call would otherwise wait for another emulated CPU. */
	pin_to_cpu(0);
	/* So that its janitor is waited for. */
	ASSERT_EQ(0, prctl(PR_SET_CHILD_SUBREAPER, 1));
	for (call = 1; moved < 2; call++) {
		if (!old) {
			old = region_on(TXM_ENGINE_EMBEDDED, "a", 7);
			ASSERT_TRUE(quietly("dump", "--seal", "a", "file"));
		}
		has_forked = false;
		ASSERT_TRUE(kill_at_call(ARGV(TXMEM, "restore", "--replace", "--engine=module",
					      "file", "a"), call, is_a_step, false));
		ASSERT_EQ(1, entries_in(MOUNT_POINT) + entries_in("/dev/shm"));
		ASSERT_EQ(7, value_of("a"));
		ASSERT_EQ(entries_in(MOUNT_POINT) ? -EIDRM : -ESHUTDOWN,
			  txm_atomically(old, body_increment, AT(0)));
		if (entries_in(MOUNT_POINT)) {
			moved++;
			txm_close(old);
			old = NULL;
			ASSERT_EQ(0, txm_unlink("a"));
		}
	}
	EXPECT_GT(call, 6);
}

TEST(a_move_that_fails_leaves_one_region)
{
	isolate();
	region_on(TXM_ENGINE_EMBEDDED, "a", 7);
	ASSERT_TRUE(quietly("dump", "--seal", "a", "file"));
	ASSERT_EQ(0, mount(NULL, MOUNT_POINT, NULL, MS_REMOUNT, "size=64k"));
	EXPECT_TRUE(refuses(1, FULL, "restore", "--replace", "--engine=module", "file", "a"));
	/* A name that is mounted over cannot be removed. */
	ASSERT_EQ(0, mount(NULL, MOUNT_POINT, NULL, MS_REMOUNT, "size=8m"));
	ASSERT_EQ(0, mount(EMBEDDED("a"), EMBEDDED("a"), NULL, MS_BIND, NULL));
	EXPECT_TRUE(refuses(1, "busy", "restore", "--replace", "--engine=module", "file", "a"));
	EXPECT_EQ(0, entries_in(MOUNT_POINT));
	EXPECT_TRUE(quietly("set", "a", "--unseal"));
	EXPECT_EQ(0, txm_atomically(named_region("a", NULL), body_increment, AT(0)));
}

TEST(twins_are_shown_and_taken_only_by_path)
{
	json_t *list;

	isolate();
	ASSERT_TRUE(quietly("create", "a", "--engine=embedded") && quietly("dump", "a", "file"));
	EXPECT_TRUE(refuses(0, "a region of this name too", "create", MODULES("a")));
	list = txmem_json("ls");
	EXPECT_TRUE(said("a region of this name too"));
	EXPECT_STREQ(MODULES("a"), text(json_array_get(list, 0), "name"));
	EXPECT_STREQ(EMBEDDED("a"), text(json_array_get(list, 0), "twin"));
	EXPECT_STREQ(EMBEDDED("a"), text(json_array_get(list, 1), "name"));
	for (const char **command = ARGV("stat", "rm", "create", "check"); *command; command++)
		EXPECT_TRUE(refuses(1, "the name has two regions", *command, "a"));
	EXPECT_TRUE(refuses(1, "the name has two regions", "restore", "--replace", "file", "a"));
	EXPECT_TRUE(quietly("rm", EMBEDDED("a")));
	EXPECT_STREQ("module", engine_of("a"));
}

TEST(a_users_region_never_passes_for_the_modules)
{
	isolate();
	ASSERT_EQ(0, fchown(txm_fd(region_on(TXM_ENGINE_EMBEDDED, "a", 7)), ANN, ANN));
	EXPECT_TRUE(refuses(0, "is another user's " EMBEDDED("a"), "dump", "--seal", "a", "f"));
	EXPECT_TRUE(refuses(1, "no such region", "put", "-cmap", "a", "m", "k", "secret"));
	EXPECT_TRUE(refuses(1, "give --engine", "restore", "--replace", "f", "a"));
	EXPECT_EQ(ANN, number(txmem_json("restore", "--replace", "--engine=module", "f", "a"),
			      "uid"));
	EXPECT_EQ(0, entries_in("/dev/shm"));

	ASSERT_EQ(0, fchown(txm_fd(region_on(TXM_ENGINE_EMBEDDED, EMBEDDED("a"), 8)), ANN, ANN));
	EXPECT_STREQ("module", engine_of("a"));
	EXPECT_STREQ("a", text(json_array_get(txmem_json("ls"), 0), "name"));
	EXPECT_STREQ(EMBEDDED("a"), text(json_array_get(txmem_json("ls"), 1), "name"));
}

TEST(each_engine_has_its_own_saves)
{
	isolate();
	mkdir("/var", 0755);
	ASSERT_EQ(0, mount("none", "/var", "tmpfs", 0, "") || mkdir("/var/lib", 0755));
	ASSERT_TRUE(quietly("create", "m", "64K", "--keep") &&
		    quietly("create", "e", "64K", "--keep", "--engine=embedded"));
	EXPECT_TRUE(quietly("save", MOUNT_POINT));
	EXPECT_TRUE(refuses(0, "txmem.e: not saved, as it is embedded", "save"));
	EXPECT_TRUE(quietly("save", "/dev/shm"));
	EXPECT_TRUE(!txmem("--json", "ls") && printed("\"/var/lib/txmem/kept/1-m\"") &&
		    printed("\"/var/lib/txmem-embedded/kept/1-e\""));

	/* As after a reboot. */
	isolate();
	EXPECT_TRUE(refuses(1, "holds the saves of the module's regions", "load", "/dev/shm",
			    "--store=/var/lib/txmem"));
	EXPECT_TRUE(refuses(1, "holds the saves of embedded regions", "load",
			    "--store=/var/lib/txmem-embedded"));
	EXPECT_TRUE(refuses(1, "set TXMEM_ENGINE=embedded", "load", WORK_DIR));
	EXPECT_TRUE(quietly("load", MOUNT_POINT));
	EXPECT_EQ(1, entries_in(MOUNT_POINT) + entries_in("/dev/shm"));

	/* A region that has moved since its save gets no twin. */
	ASSERT_TRUE(quietly("create", "e"));
	EXPECT_TRUE(refuses(1, "e: the name is taken", "load", "/dev/shm"));
	ASSERT_TRUE(quietly("rm", "e") && quietly("load", "/dev/shm"));
	EXPECT_STREQ("embedded", engine_of("e"));
}

TEST_HARNESS_MAIN
