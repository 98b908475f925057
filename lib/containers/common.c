// SPDX-License-Identifier: MIT
#include "common.h"

void txm_put_bytes(struct txm_tx *tx, size_t offset, const void *bytes, size_t len)
{
	size_t done = len < BULK_BYTES ? 0 : len - len % WORD;

	if (done)
		txm_write(tx, tx->base + offset, bytes, done);
	for (; done < len; done += WORD)
		txm_set(tx, offset + done, partial_word((const char *)bytes + done, len - done));
}

bool txm_words_equal(struct txm_tx *tx, const void *words, const void *bytes, size_t len)
{
	char piece[TXMEM_SPAN_BLOCK];
	size_t done, part;

	for (done = 0; done < len; done += part) {
		const char *from = (const char *)words + done;

		/* Up to the end of a block, so that only the first and last piece are ragged. */
		part = MIN(len - done, sizeof(piece) - (uintptr_t)from % sizeof(piece));
		txm_read(tx, from, piece, part);
		if (memcmp(piece, (const char *)bytes + done, part) != 0)
			return false;
	}
	return true;
}

int txm_check_present(struct txm_tx *tx, const struct update *update, const struct txm_entry *entry)
{
	if (update->when == IF_ABSENT)
		return -EEXIST;
	if (update->when == IF_EQUAL &&
	    (entry->value_len != update->old_len ||
	     !bytes_equal(tx, entry->value, update->old, update->old_len)))
		return -ESTALE;
	return 0;
}

int txm_add_to_entry(struct txm_tx *tx, const struct txm_entry *entry, int64_t delta)
{
	if (entry->value_len != sizeof(delta))
		return -EDOM;
	txm_add64(tx, entry->value, delta);
	return 0;
}

struct move {
	const void *old;
	const struct update *update;
	uint64_t head[MAX_HEAD_WORDS];
	size_t head_words;
	size_t new;
};

static bool place(struct txm_tx *tx, struct move *move)
{
	move->new = new_entry(tx, move->head, move->head_words, move->update);
	return move->new;
}

static int free_and_place(struct txm_tx *tx, void *arg)
{
	struct move *move = arg;

	txm_free_part(tx, move->old);
	return place(tx, move) ? 0 : HEAP_FULL;
}

size_t txm_renew_entry(struct txm_tx *tx, const void *object, const struct txm_entry *entry,
		       const struct update *update)
{
	const uint64_t *words = object;
	struct move move = { object, update, {}, 0, 0 };

	if (round_to_words(update->value_len) == round_to_words(entry->value_len)) {
		txm_put_bytes(tx, txm_offset_of(tx, entry->value), update->value,
			      update->value_len);
		return txm_offset_of(tx, object);
	}
	for (; words < (const uint64_t *)entry->key; words++)
		move.head[move.head_words++] = txm_load64(tx, words);
	if (place(tx, &move)) {
		txm_free_part(tx, object);
		return move.new;
	}
	/* It may fit where its predecessor is, together with the free space around that. */
	return txm_all_or_nothing(tx, free_and_place, &move) ? 0 : move.new;
}

const void *txm_new_container(struct txm_tx *tx, uint64_t type, size_t size)
{
	const uint64_t *words = txm_zalloc(tx, size);

	if (words)
		txm_store64(tx, words, CONTAINER_MAGIC(type));
	return words;
}

void txm_free_container(struct txm_tx *tx, const void *container)
{
	/* Handles that outlive it are refused, until another of its type lies here. */
	txm_store64(tx, container, 0);
	txm_free_part(tx, container);
}

void txm_free_part(struct txm_tx *tx, const void *part)
{
	if (txm_free(tx, part))
		txm_cancel(tx, -EUCLEAN);
}

uint64_t txm_counter_sum(struct txm_tx *tx, const struct counter *counter)
{
	uint64_t sum = 0;
	size_t i;

	for (i = 0; i < NR_STRIPES(counter); i++)
		sum += txm_load64(tx, &counter->stripes[i].part);
	return sum;
}
