// SPDX-License-Identifier: MIT
/*
 * SQLite as a map of strings whose commits last: WAL with synchronous=FULL, prepared statements,
 * a busy time-out, and a table without row IDs, so that a put looks into one tree.
 */
#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>

#include "peer.h"

#define BUSY_MS	60000

struct connection {
	sqlite3 *db;
	sqlite3_stmt *get, *put;
};

static void check(const struct connection *c, int result, int expected)
{
	if (result != expected)
		die("SQLite: %s", sqlite3_errmsg(c->db));
}

static void execute(const struct connection *c, const char *sql)
{
	check(c, sqlite3_exec(c->db, sql, NULL, NULL, NULL), SQLITE_OK);
}

static sqlite3_stmt *prepare(const struct connection *c, const char *sql)
{
	sqlite3_stmt *statement;

	check(c, sqlite3_prepare_v3(c->db, sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, NULL),
	      SQLITE_OK);
	return statement;
}

static struct connection *connect_to(const char *path)
{
	const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
	struct connection *c = private_memory(sizeof(*c));
	sqlite3_stmt *mode;
	int persists = true;

	check(c, sqlite3_open_v2(path, &c->db, flags, NULL), SQLITE_OK);
	check(c, sqlite3_busy_timeout(c->db, BUSY_MS), SQLITE_OK);
	/* Or each run would begin a new log, and a flush that makes a file longer is slower. */
	check(c, sqlite3_file_control(c->db, NULL, SQLITE_FCNTL_PERSIST_WAL, &persists), SQLITE_OK);
	mode = prepare(c, "PRAGMA journal_mode = WAL");
	check(c, sqlite3_step(mode), SQLITE_ROW);
	verify(!strcmp((const char *)sqlite3_column_text(mode, 0), "wal"), "SQLite has no WAL");
	sqlite3_finalize(mode);
	execute(c, "PRAGMA synchronous = FULL");
	return c;
}

/* A connection must not cross fork(), so the store is only a path. */
static void *sqlite_attach(void *store, unsigned int proc)
{
	struct connection *c = connect_to(store);

	(void)proc;
	c->get = prepare(c, "SELECT value FROM map WHERE key = ?1");
	c->put = prepare(c, "INSERT INTO map VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2");
	return c;
}

static void sqlite_detach(void *store)
{
	struct connection *c = store;

	sqlite3_finalize(c->get);
	sqlite3_finalize(c->put);
	check(c, sqlite3_close(c->db), SQLITE_OK);
	free(c);
}

static void *sqlite_open(const struct peer *peer, const struct shape *shape)
{
	struct connection *c = connect_to(peer->file);

	(void)shape;
	execute(c, "CREATE TABLE map (key BLOB PRIMARY KEY, value BLOB) WITHOUT ROWID");
	sqlite_detach(c);
	return (void *)peer->file;
}

static void sqlite_close(void *store)
{
	(void)store;
}

static size_t sqlite_get_bytes(void *store, const struct key *key, void *buf, size_t size)
{
	const struct connection *c = store;
	size_t len = 0;

	check(c, sqlite3_bind_blob(c->get, 1, key, sizeof(*key), SQLITE_STATIC), SQLITE_OK);
	if (sqlite3_step(c->get) == SQLITE_ROW) {
		len = sqlite3_column_bytes(c->get, 0);
		verify(len && len <= size, "a value has a wrong length");
		memcpy(buf, sqlite3_column_blob(c->get, 0), len);
	}
	check(c, sqlite3_reset(c->get), SQLITE_OK);
	return len;
}

static void sqlite_put_bytes(void *store, const struct key *keys, size_t count, const void *value,
			     size_t len)
{
	const struct connection *c = store;

	/* One statement is a transaction by itself. */
	if (count > 1)
		execute(c, "BEGIN IMMEDIATE");
	check(c, sqlite3_bind_blob(c->put, 2, value, (int)len, SQLITE_STATIC), SQLITE_OK);
	for (const struct key *key = keys; key < keys + count; key++) {
		check(c, sqlite3_bind_blob(c->put, 1, key, sizeof(*key), SQLITE_STATIC), SQLITE_OK);
		check(c, sqlite3_step(c->put), SQLITE_DONE);
		check(c, sqlite3_reset(c->put), SQLITE_OK);
	}
	if (count > 1)
		execute(c, "COMMIT");
}

const struct peer_ops sqlite_ops = {
	.open = sqlite_open,
	.close = sqlite_close,
	.attach = sqlite_attach,
	.detach = sqlite_detach,
	.get_bytes = sqlite_get_bytes,
	.put_bytes = sqlite_put_bytes,
};
