// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: disk IMAGE COMMAND...
 *
 * A disk with a volatile cache, which COMMAND gets as an NBD connection on fd 3. A write reaches
 * IMAGE only with the next flush. The end of the connection is a power cut: of the sectors that
 * are still in the cache, some get there and the others are lost. It prints how many are.
 */
#include <endian.h>
#include <err.h>
#include <fcntl.h>
#include <poll.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <linux/nbd.h>

#define CLIENT_FD	3
#define SECTOR		512
/* So that cuts often fall in one. */
#define MAX_FLUSH_MS	30
#define OLDSTYLE_MAGIC	0x420281861253ULL

static int client;
static size_t size;
static char *medium, *cache;
static bool *is_dirty;

static bool receive(void *to, size_t length)
{
	return recv(client, to, length, MSG_WAITALL) == (ssize_t)length;
}

static bool transmit(const void *from, size_t length)
{
	return send(client, from, length, MSG_NOSIGNAL) == (ssize_t)length;
}

/* Each sector has a chance of @percent to get there. Returns how many have not. */
static size_t empty_cache(unsigned int percent)
{
	size_t lost = 0;

	for (size_t i = 0; i < size / SECTOR; i++) {
		if (!is_dirty[i])
			continue;
		is_dirty[i] = false;
		if (percent == 100 || arc4random_uniform(100) < percent)
			memcpy(medium + i * SECTOR, cache + i * SECTOR, SECTOR);
		else
			lost++;
	}
	return lost;
}

static bool flush(void)
{
	struct pollfd end = { client, POLLRDHUP, 0 };

	if (poll(&end, 1, (int)arc4random_uniform(MAX_FLUSH_MS + 1)))
		return false;
	empty_cache(100);
	return true;
}

static bool greet(void)
{
	const struct __attribute__((__packed__)) {
		char name[8];
		uint64_t magic, size;
		uint32_t flags;
		char zeros[124];
	} greeting = {
		"NBDMAGIC", htobe64(OLDSTYLE_MAGIC), htobe64(size),
		htobe32(NBD_FLAG_HAS_FLAGS | NBD_FLAG_SEND_FLUSH), {}
	};

	return transmit(&greeting, sizeof(greeting));
}

/* False once the power is gone. */
static bool serve_request(void)
{
	struct nbd_reply reply = { .magic = htobe32(NBD_REPLY_MAGIC) };
	struct nbd_request request;
	uint64_t at, length;

	if (!receive(&request, sizeof(request)))
		return false;
	at = be64toh(request.from);
	length = be32toh(request.len);
	if (be32toh(request.magic) != NBD_REQUEST_MAGIC || at > size || length > size - at ||
	    (at | length) % SECTOR)
		errx(1, "a request is malformed");
	memcpy(reply.handle, request.handle, sizeof(reply.handle));

	switch (be32toh(request.type)) {
	case NBD_CMD_READ:
		return transmit(&reply, sizeof(reply)) && transmit(cache + at, length);
	case NBD_CMD_WRITE:
		if (!receive(cache + at, length))
			return false;
		memset(is_dirty + at / SECTOR, true, length / SECTOR);
		return transmit(&reply, sizeof(reply));
	case NBD_CMD_FLUSH:
		return flush() && transmit(&reply, sizeof(reply));
	case NBD_CMD_DISC:
		return false;
	}
	errx(1, "request %#x was not offered", be32toh(request.type));
}

static void open_image(const char *path)
{
	const int fd = open(path, O_RDWR);

	if (fd < 0)
		err(1, "%s", path);
	size = lseek(fd, 0, SEEK_END);
	medium = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	cache = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE, fd, 0);
	is_dirty = calloc(size / SECTOR, sizeof(*is_dirty));
	if (medium == MAP_FAILED || cache == MAP_FAILED || !is_dirty)
		err(1, "%s", path);
	close(fd);
}

static void start_client(char **command)
{
	int ends[2];
	pid_t pid;

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends))
		err(1, "socketpair");
	pid = fork();
	if (pid < 0)
		err(1, "fork");
	if (!pid) {
		if (dup2(ends[1], CLIENT_FD) == CLIENT_FD && !fcntl(CLIENT_FD, F_SETFD, 0))
			execvp(*command, command);
		err(1, "%s", *command);
	}
	close(ends[1]);
	client = ends[0];
}

int main(int argc, char **argv)
{
	static const unsigned int chances[] = { 0, 10, 50, 75, 90 };
	unsigned int percent;

	if (argc < 3)
		errx(2, "usage: disk IMAGE COMMAND...");
	open_image(argv[1]);
	start_client(argv + 2);
	if (greet())
		while (serve_request())
			;
	close(client);
	percent = chances[arc4random_uniform(sizeof(chances) / sizeof(*chances))];
	printf("%zu\n", empty_cache(percent));
	return wait(NULL) < 0;
}
