// SPDX-License-Identifier: MIT
#include "common.h"

#define NR_STRIPES(counter)	(sizeof((counter)->stripes) / sizeof(*(counter)->stripes))

void txm_put_bytes(struct txm_tx *tx, const uint64_t *words, const void *bytes, size_t len)
{
	size_t done;

	for (done = 0; done < len; done += WORD)
		txm_store64(tx, words++, partial_word((const char *)bytes + done, len - done));
}

int txm_check_update(const struct update *update)
{
	return check_bytes(update->key, update->key_len, TXM_MAX_KEY) ?:
	       check_bytes(update->value, update->value_len, TXM_MAX_VALUE) ?:
	       check_bytes(update->old, update->old_len, TXM_MAX_VALUE);
}

int txm_check_condition(struct txm_tx *tx, const struct update *update,
			const struct txm_entry *entry)
{
	if (!entry)
		return update->when == ALWAYS || update->when == IF_ABSENT ? 0 : -ENOENT;
	if (update->when == IF_ABSENT)
		return -EEXIST;
	if (update->when == IF_EQUAL &&
	    (entry->value_len != update->old_len ||
	     !bytes_equal(tx, entry->value, update->old, update->old_len)))
		return -ESTALE;
	return 0;
}

const void *txm_new_entry(struct txm_tx *tx, size_t head, const struct update *update)
{
	const size_t key_size = (size_t)round_to_words(update->key_len);
	const uint64_t *words = txm_alloc(tx, head + key_size + update->value_len);

	if (!words)
		return NULL;
	txm_put_bytes(tx, words + head / WORD, update->key, update->key_len);
	txm_put_bytes(tx, words + (head + key_size) / WORD, update->value, update->value_len);
	return words;
}

const void *txm_renew_entry(struct txm_tx *tx, const void *object, const struct txm_entry *entry,
			    const struct update *update)
{
	const uint64_t room = round_to_words(entry->value_len);
	const uint64_t need = round_to_words(update->value_len);
	const size_t head = (const char *)entry->key - (const char *)object;
	const void *moved = need == room ? NULL : txm_new_entry(tx, head, update);

	/* A value that shrinks gives its room back, but need not when the heap is full. */
	if (moved || need > room)
		return moved;
	txm_put_bytes(tx, entry->value, update->value, update->value_len);
	return object;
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
	/* Handles that outlive it are refused. */
	txm_store64(tx, container, 0);
	txm_free_part(tx, container);
}

void txm_free_part(struct txm_tx *tx, const void *part)
{
	if (txm_free(tx, part))
		txm_cancel(tx, -EUCLEAN);
}

void txm_counter_add(struct txm_tx *tx, const struct counter *counter, int amount)
{
	const uint64_t *part = &counter->stripes[txm_lane(tx) % NR_STRIPES(counter)].part;

	txm_store64(tx, part, txm_load64(tx, part) + amount);
}

uint64_t txm_counter_sum(struct txm_tx *tx, const struct counter *counter)
{
	uint64_t sum = 0;
	size_t i;

	for (i = 0; i < NR_STRIPES(counter); i++)
		sum += txm_load64(tx, &counter->stripes[i].part);
	return sum;
}
