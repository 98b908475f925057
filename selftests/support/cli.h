/* SPDX-License-Identifier: GPL-2.0 */
/* Running the txmem command. It is all inline, so that other tests need no JSON library. */
#ifndef SUPPORT_CLI_H
#define SUPPORT_CLI_H

#include <dirent.h>
#include <jansson.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../../lib/engine/control.h"
#include "bare.h"

#define TXMEM		"txmem"
#define WORK_DIR	"/run"

/* What differs because only the module has some setting. */
#define BY_ENGINE(module, embedded)	(is_embedded() ? (embedded) : (module))
#define OTHER_POLICY		BY_ENGINE(TXM_POLICY_POLKA, TXM_POLICY_BACKOFF)
#define OTHER_POLICY_NAME	BY_ENGINE("polka", "backoff")
#define FULL	BY_ENGINE("filesystem is full", "is full: remove a region, or enlarge it")

/* The last program that was started. */
static struct {
	pid_t pid;
	int out_fd, err_fd;
	int status;
	char *out, *err;
	size_t length;		/* of @out */
} ran;

#define ARGV(...)	((const char *[]){ __VA_ARGS__, NULL })
/* Each gives the exit status. */
#define txmem(...)	(start(ARGV(TXMEM, __VA_ARGS__)), await_end())
#define shell(script)	(start(ARGV("sh", "-c", script)), await_end())
/* Requires success, and gives the result. */
#define txmem_json(...)	(txmem("--json", __VA_ARGS__), printed_json(0))
/* Whether it fails with this status, names the cause, and prints no result. */
#define refuses(status, cause, ...) \
	(txmem(__VA_ARGS__), refused(status, cause))

/* Empty places for both engines, and an empty working directory, which go with the process. */
static inline void isolate(void)
{
	fresh_mount("mode=1777");
	if (!is_embedded())
		REQUIRE(!mount("none", "/dev/shm", "tmpfs", 0, ""));
	else if (!access(MOUNT_POINT, F_OK))
		REQUIRE(!mount("none", MOUNT_POINT, "tmpfs", 0, ""));
	mkdir(WORK_DIR, 0755);
	REQUIRE(!mount("none", WORK_DIR, "tmpfs", 0, "") && !chdir(WORK_DIR));
	umask(022);
}

static inline int execute(void *argv)
{
	const int input = open("/dev/null", O_RDONLY | O_CLOEXEC);

	REQUIRE(dup2(input, 0) == 0 && dup2(ran.out_fd, 1) == 1 && dup2(ran.err_fd, 2) == 2);
	execvp(*(char **)argv, argv);
	return 99;
}

static inline void start(const char **argv)
{
	ran.out_fd = memfd_create("out", MFD_CLOEXEC);
	ran.err_fd = memfd_create("err", MFD_CLOEXEC);
	/* Writes to a memfd do not lock its position. */
	REQUIRE(!fcntl(ran.out_fd, F_SETFL, O_APPEND) && !fcntl(ran.err_fd, F_SETFL, O_APPEND));
	ran.pid = spawn(execute, argv);
}

static inline char *contents(int fd, size_t *length)
{
	struct stat st;
	char *text;

	REQUIRE(!fstat(fd, &st));
	text = calloc(1, st.st_size + 1);
	REQUIRE(text && pread(fd, text, st.st_size, 0) == st.st_size);
	if (length)
		*length = st.st_size;
	return text;
}

static inline void await_text(int fd, const char *wanted)
{
	const uint64_t end = txm_deadline(60000);
	bool found = false;

	while (!found) {
		char *text = contents(fd, NULL);

		found = strstr(text, wanted);
		free(text);
		REQUIRE(now_ns() < end);
		sleep_us(2000);
	}
}

static inline int await_end(void)
{
	ran.status = reap(ran.pid);
	ran.out = contents(ran.out_fd, &ran.length);
	ran.err = contents(ran.err_fd, NULL);
	close(ran.out_fd);
	close(ran.err_fd);
	return ran.status;
}

/* Shows what the program said, if that is not as expected. */
static inline bool as_expected(bool holds)
{
	char *text, *line;

	if (holds)
		return true;
	REQUIRE(asprintf(&text, "status %d\n%.4000s\n%.4000s", ran.status, ran.out, ran.err) > 0);
	while ((line = strsep(&text, "\n")))
		printf("# %s\n", line);
	fflush(stdout);
	return false;
}

static inline bool refused(int status, const char *cause)
{
	return as_expected(ran.status == status && strstr(ran.err, cause) && !ran.length);
}

static inline bool printed(const char *text)
{
	return as_expected(strstr(ran.out, text));
}

/* Whether the text is lines of printable ASCII and tabs. */
static inline bool harmless(const char *text)
{
	for (; *text; text++)
		if ((*text < ' ' || *text > '~') && *text != '\n' && *text != '\t')
			return as_expected(false);
	return true;
}

static inline json_t *printed_json(int status)
{
	json_t *value = json_loadb(ran.out, ran.length, JSON_ALLOW_NUL | JSON_REJECT_DUPLICATES,
				   NULL);

	REQUIRE(as_expected(ran.status == status && value));
	return value;
}

static inline json_t *field(const json_t *object, const char *key)
{
	json_t *value = json_object_get(object, key);

	require(as_expected(value), key, __FILE__, __LINE__);
	return value;
}

/* Unlike json_is_true(), it evaluates its argument once. */
static inline bool is_true(const json_t *object, const char *key)
{
	return json_is_true(field(object, key));
}

static inline uint64_t number(const json_t *object, const char *key)
{
	require(as_expected(json_is_integer(field(object, key))), key, __FILE__, __LINE__);
	return json_integer_value(field(object, key));
}

static inline const char *text(const json_t *object, const char *key)
{
	return json_string_value(field(object, key)) ?: "(not a string)";
}

static inline json_t *row(const json_t *object, const char *key, size_t index)
{
	return json_array_get(field(object, key), index);
}

static inline int entries_in(const char *path)
{
	struct dirent **entries;

	return scandir(path, &entries, NULL, NULL) - 2;
}

static inline struct txm_region *named_region(const char *name, const struct txm_config *config)
{
	struct txm_region *region;

	errno = -txm_open(name, config ? O_RDWR | O_CREAT | O_EXCL : O_RDWR, config, &region);
	REQUIRE(region);
	return region;
}

/* Makes a region as a program without the library would, so it need have no root. */
static inline struct txm_region *bare_region(const struct txmem_config *layout, const char *name)
{
	const int fd = open(REGIONS_DIR, O_TMPFILE | O_RDWR | O_CLOEXEC, 0666);
	struct txm_region *region;

	REQUIRE(!txm_create_fd(fd, layout) && !txm_open_fd(fd, &region) && !close(fd));
	REQUIRE(!txm_link(region, name));
	return region;
}

/* The command may lie where nobody cannot reach it, so this puts a copy on the PATH. */
static inline void continue_as_nobody(void)
{
	REQUIRE(!shell("mkdir bin && cp $(command -v " TXMEM ") bin/"));
	REQUIRE(!setenv("PATH", WORK_DIR "/bin:/usr/bin:/bin", 1));
	become_nobody();
}

#endif
