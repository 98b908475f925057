// SPDX-License-Identifier: MIT
/*
 * Redis as a map of strings whose commits last: a server of our own with "appendfsync always" and
 * no snapshots, on a Unix socket alone. Each process has a connection through hiredis.
 */
#include <hiredis/hiredis.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "peer.h"

#define SOCKET		"./redis.socket"
#define LOG		"redis.log"
#define START_NS	30000000000ULL

static redisContext *try_to_connect(void)
{
	redisContext *connection = redisConnectUnix(SOCKET);

	if (connection && !connection->err)
		return connection;
	redisFree(connection);
	return NULL;
}

static void *redis_open(const struct peer *peer, const struct shape *shape)
{
	const uint64_t deadline = now_ns() + START_NS;
	pid_t *server = private_memory(sizeof(*server));
	redisContext *connection;

	(void)shape;
	*server = fork_tied();
	if (!*server) {
		execlp("redis-server", "redis-server", "--port", "0", "--unixsocket", SOCKET,
		       "--unixsocketperm", "600", "--logfile", LOG, "--save", "",
		       "--appendonly", "yes", "--appendfsync", "always",
		       "--appendfilename", peer->file, NULL);
		die("cannot run redis-server: %m");
	}
	while (!(connection = try_to_connect())) {
		if (waitpid(*server, NULL, WNOHANG) || now_ns() > deadline)
			die("redis-server has not started");
		usleep(2000);
	}
	redisFree(connection);
	return server;
}

static void redis_close(void *store)
{
	pid_t *server = store;

	kill(*server, SIGKILL);
	waitpid(*server, NULL, 0);
	free(server);
}

static void *redis_attach(void *store, unsigned int proc)
{
	redisContext *connection = try_to_connect();

	(void)store;
	(void)proc;
	if (!connection)
		die("cannot connect to Redis");
	return connection;
}

static void redis_detach(void *store)
{
	redisFree(store);
}

static redisReply *next_reply(redisContext *connection)
{
	redisReply *reply;

	if (redisGetReply(connection, (void **)&reply))
		die("Redis: %s", connection->errstr);
	if (reply->type == REDIS_REPLY_ERROR)
		die("Redis: %s", reply->str);
	return reply;
}

static size_t redis_get_bytes(void *store, const struct key *key, void *buf, size_t size)
{
	redisReply *reply;
	size_t len;

	redisAppendCommand(store, "GET %b", key, sizeof(*key));
	reply = next_reply(store);
	len = reply->len;
	verify(len <= size, "a value is too long");
	if (len)
		memcpy(buf, reply->str, len);
	freeReplyObject(reply);
	return len;
}

/* Several are only sent together, which serves for filling it. */
static void redis_put_bytes(void *store, const struct key *keys, size_t count, const void *value,
			    size_t len)
{
	for (size_t i = 0; i < count; i++)
		redisAppendCommand(store, "SET %b %b", &keys[i], sizeof(*keys), value, len);
	for (size_t i = 0; i < count; i++)
		freeReplyObject(next_reply(store));
}

const struct peer_ops redis_ops = {
	.open = redis_open,
	.close = redis_close,
	.attach = redis_attach,
	.detach = redis_detach,
	.get_bytes = redis_get_bytes,
	.put_bytes = redis_put_bytes,
};
