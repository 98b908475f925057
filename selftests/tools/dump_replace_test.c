// SPDX-License-Identifier: GPL-2.0
/* What a restore gives back besides data; sealing for a dump; and replacing a region in use. */
// kernels: one
// engines: module embedded
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>

#include "saving.h"
#include "support/harness.h"

static void know_users(const char *users, const char *groups)
{
	FILE *passwd, *group;

	REQUIRE(!mount("none", "/etc", "tmpfs", 0, ""));
	passwd = fopen("/etc/passwd", "w");
	group = fopen("/etc/group", "w");
	REQUIRE(fputs(users, passwd) >= 0 && fputs(groups, group) >= 0);
	REQUIRE(!fclose(passwd) && !fclose(group));
}

/* Whether "b" is like this. It is removed. */
static bool b_has(uid_t uid, gid_t gid, mode_t mode)
{
	struct stat st;

	REQUIRE(as_expected(!stat(path_of("b"), &st)) && !unlink(path_of("b")));
	return as_expected(st.st_uid == uid && st.st_gid == gid && (st.st_mode & 07777) == mode);
}

static struct txm_region *dump_of_ann(void)
{
	struct txm_region *region;

	isolate();
	know_users("ann:x:1001:1::/:\n", "staff:x:2001:\n");
	region = named_region("a", TXM_CONFIG(.size = 64 * KiB, .growth = TXM_GROWTH_AUTO));
	REQUIRE(!fchown(txm_fd(region), 1001, 2001) && !fchmod(txm_fd(region), 01640));
	poke(region, 0, 1);
	REQUIRE(!txmem("dump", "a", "file"));
	return region;
}

TEST(owner_group_mode_and_growth_come_back)
{
	json_t *result;

	dump_of_ann();
	result = txmem_json("verify", "file");
	EXPECT_STREQ("ann", text(result, "owner"));
	EXPECT_EQ(2001, number(result, "gid"));
	EXPECT_TRUE(json_is_true(field(result, "kept")));
	EXPECT_STREQ("auto", text(txmem_json("restore", "file", "b"), "growth"));
	EXPECT_STREQ("", ran.err);
	EXPECT_TRUE(b_has(1001, 2001, 01640));
	result = txmem_json("restore", "file", "b", "--mode=600", "--growth=manual");
	EXPECT_STREQ("manual", text(result, "growth"));
	EXPECT_TRUE(b_has(1001, 2001, 01600));

	/* On other machines. */
	know_users("ann:x:1002:1::/:\nbob:x:1001:1::/:\n", "staff:x:2002:\nops:x:7:\n");
	EXPECT_TRUE(!txmem("restore", "file", "b") && b_has(1002, 2002, 01640));
	EXPECT_TRUE(!txmem("restore", "file", "b", "--owner=bob") && b_has(1001, 2002, 01640));
	EXPECT_TRUE(!txmem("restore", "file", "b", "--owner=5:ops") && b_has(5, 7, 01640));
	EXPECT_TRUE(!txmem("restore", "file", "b", "--owner=:9") && b_has(1002, 9, 01640));
	know_users("", "");
	EXPECT_TRUE(!txmem("restore", "file", "b") && b_has(1001, 2001, 01640));
	EXPECT_NE(NULL, strstr(ran.err, "no user 'ann' here"));
	EXPECT_TRUE(refuses(2, "no user 'ann'", "restore", "file", "b", "--owner=ann"));
	EXPECT_TRUE(refuses(2, "no group '-1'", "restore", "file", "b", "--owner=1:-1"));
	EXPECT_TRUE(refuses(2, "USER:GROUP", "restore", "file", "b", "--owner="));
}

TEST(one_who_may_not_give_it_away_keeps_it_and_is_told)
{
	struct txm_region *region = dump_of_ann();

	ASSERT_EQ(0, chmod("file", 0644) || fchmod(txm_fd(region), 0666));
	continue_as_nobody();
	EXPECT_TRUE(!txmem("restore", "file", "b") && b_has(getuid(), getgid(), 01640));
	EXPECT_NE(NULL, strstr(ran.err, "cannot give it back to user 1001"));
	EXPECT_TRUE(refuses(1, "cannot give it to user 0", "restore", "file", "b", "--owner=0"));
	EXPECT_TRUE(refuses(1, "only its owner", "restore", "file", "a", "--replace"));
	EXPECT_TRUE(refuses(1, "only its owner", "dump", BY_ENGINE("a", path_of("a")), "mine",
			    "--seal"));
	EXPECT_EQ(1, entries_in(REGIONS_DIR));
	EXPECT_EQ(0, txm_atomically(region, body_increment, AT(0)));
}

TEST(a_max_size_is_passed_without_a_lost_commit)
{
	struct txm_region *old, *new;
	pid_t writer;

	isolate();
	acknowledged = shared_memory(8);
	old = named_region("a", TXM_CONFIG(.size = MiB, .max_size = MiB, .base = 0x200000000000));
	writer = spawn(count_until_sealed, old);
	await_count(acknowledged, 100);
	ASSERT_TRUE(as_expected(!txmem("dump", "--seal", "a", "file")));
	ASSERT_EQ(-ESHUTDOWN, txm_atomically(old, body_increment, AT(0)));
	ASSERT_EQ(0, reap(writer));
	EXPECT_STREQ("a", text(txmem_json("restore", "--replace", "--max-size=8M", "file", "a"),
			       "name"));
	EXPECT_EQ(-EIDRM, txm_atomically(old, body_increment, AT(0)));
	txm_close(old);
	new = named_region("a", NULL);
	EXPECT_EQ(*acknowledged, peek(new, 0));
	EXPECT_EQ(0, txm_grow(new, 8 * MiB) ?: txm_atomically(new, body_increment, AT(0)));
	EXPECT_EQ(1, entries_in(REGIONS_DIR));
}

TEST(a_replacement_that_fails_leaves_the_old_region_working)
{
	struct txm_region *old = dump_of_ann();
	struct txm_region *other = reopen_region(old, O_RDWR);

	ASSERT_EQ(0, shell("head -c -1 file >short") || mkdir(path_of("dir"), 0755));
	EXPECT_TRUE(refuses(1, "truncated", "restore", "--replace", "short", "a"));
	EXPECT_TRUE(refuses(1, "Is a directory", "restore", "--replace", "file", "dir"));
	EXPECT_TRUE(refuses(1, "not a txmem region", "restore", "--replace", "file", "./short"));
	ASSERT_EQ(0, seal_as(other, TXMEM_STATUS_SEALED, TXMEM_SEAL_UNTIL_CLOSE));
	EXPECT_TRUE(refuses(1, "still running", "restore", "--replace", "file", "a"));
	EXPECT_TRUE(refuses(1, "still running", "dump", "--seal", "a", "file"));
	txm_close(other);
	EXPECT_EQ(0, txm_atomically(old, body_increment, AT(0)));
	EXPECT_EQ(2, entries_in(REGIONS_DIR));

	/* A free name needs no replacing, and what a massacre has left is cleared away. */
	EXPECT_EQ(0, txmem("restore", "--replace", "file", "a.txmem-new"));
	EXPECT_EQ(0, txmem("restore", "--replace", "file", "a"));
	EXPECT_EQ(2, entries_in(REGIONS_DIR));
}

static bool has_forked;

/* The fork precedes all that others can see. */
static bool is_from_the_fork_on(uint64_t call)
{
	has_forked |= call == SYS_clone;
	return has_forked;
}

TEST(a_replacer_may_be_killed_at_any_instant)
{
	struct txm_region *old = dump_of_ann();
	int call, replaced = 0;

	/* So that its janitor is waited for. */
	ASSERT_EQ(0, prctl(PR_SET_CHILD_SUBREAPER, 1));
	for (call = 1; replaced < 3; call++) {
		struct txm_region *named;

		poke(old, 0, 2);
		has_forked = false;
		ASSERT_TRUE(kill_at_call(ARGV(TXMEM, "restore", "--replace", "file", "a"), call,
					 is_from_the_fork_on, false));
		named = named_region(path_of("a"), NULL);
		ASSERT_EQ(1, entries_in(REGIONS_DIR));
		replaced += peek(named, 0) == 1;
		ASSERT_EQ(peek(named, 0) == 1 ? -EIDRM : 0,
			  txm_atomically(old, body_increment, AT(0)));
		txm_close(old);
		old = named;
	}
	EXPECT_GT(call, 6);
}

static int dump_with_bad_fsync(void *fd)
{
	struct sock_filter filter[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_fsync, 0, 3),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, (uintptr_t)fd, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EIO),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	REQUIRE(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
		       &(struct sock_fprog){ ARRAY_SIZE(filter), filter }));
	return txmem("dump", "--seal", "a", "file") && refused(1, "Input/output error");
}

TEST(a_dump_that_is_not_safe_leaves_the_old_file_and_no_seal)
{
	struct txm_region *region = dump_of_ann();
	const int first = dup(0);
	struct stat before, after;
	int fd, failures = 0;

	EXPECT_TRUE(refuses(1, "No space left", "dump", "--seal", "a", "/dev/full"));
	EXPECT_EQ(0, txm_atomically(region, body_increment, AT(0)));
	for (fd = 3; fd < first + 5; fd++) {
		bool failed;

		ASSERT_EQ(0, stat("file", &before));
		failed = reap(spawn(dump_with_bad_fsync, AT(fd)));
		ASSERT_EQ(0, stat("file", &after));
		EXPECT_EQ(failed, before.st_ino == after.st_ino);
		EXPECT_EQ(failed ? 0 : -ESHUTDOWN, txm_atomically(region, body_increment, AT(0)));
		ASSERT_EQ(0, seal_as(region, 0, 0));
		failures += failed;
	}
	/* The file's, and the directory's. */
	EXPECT_EQ(2, failures);
	EXPECT_EQ(1, entries_in("."));
}

TEST_HARNESS_MAIN
