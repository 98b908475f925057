// SPDX-License-Identifier: MIT
/* A regular file is read in place. Anything else goes to the spool as it is first read. */
#include <sys/stat.h>
#include <unistd.h>

#include "../progress.h"
#include "input.h"
#include "spool.h"

static struct {
	int fd;
	struct stat st;
	off_t start;
	bool is_regular, has_ended;
	const char *doing, *error;
	uint64_t offset;	/* in this pass */
} in;

const char *open_input(const char *file)
{
	const bool is_named = strcmp(file, "-") != 0;
	const char *name = is_named ? file : "the input";

	in.fd = is_named ? open(file, O_RDONLY | O_NOCTTY | O_CLOEXEC) : STDIN_FILENO;
	if (in.fd < 0 || fstat(in.fd, &in.st))
		fail("cannot read %s: %m", name);
	in.start = lseek(in.fd, 0, SEEK_CUR);
	/* Those of /proc have no size. */
	in.is_regular = S_ISREG(in.st.st_mode) && in.start >= 0 && in.start < in.st.st_size;
	return name;
}

void start_input(const char *doing)
{
	in.doing = doing;
	in.offset = 0;
}

static bool has_changed(void)
{
	struct stat now;

	return fstat(in.fd, &now) || now.st_size != in.st.st_size ||
	       now.st_mtim.tv_sec != in.st.st_mtim.tv_sec ||
	       now.st_mtim.tv_nsec != in.st.st_mtim.tv_nsec;
}

static ssize_t read_next(void *to, size_t size)
{
	ssize_t got;

	if (in.is_regular)
		return pread(in.fd, to, size, in.start + (off_t)in.offset);
	if (in.has_ended)
		return (ssize_t)spool_read(in.offset, to, size);
	got = read(in.fd, to, size);
	if (got > 0)
		spool_add(to, got);
	in.has_ended = !got;
	return got;
}

size_t read_input(void *to, size_t size)
{
	const uint64_t total = in.is_regular ? (uint64_t)(in.st.st_size - in.start) :
			       in.has_ended ? spool_length() : 0;
	const ssize_t got = read_next(to, size);

	if (got < 0)
		in.error = strerror(errno);
	else if (in.is_regular && has_changed())
		in.error = "it has changed meanwhile";
	if (in.error)
		return 0;
	in.offset += got;
	/* Somebody may be typing there. */
	if (in.has_ended || !S_ISCHR(in.st.st_mode))
		show_progress(in.doing, in.offset, total);
	return got;
}

const char *input_error(void)
{
	return in.error;
}
