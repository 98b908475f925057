// SPDX-License-Identifier: GPL-2.0
#include "bodies.h"

struct txm_region *patient_region(struct txm_config *config)
{
	config->stripe = config->stripe ?: PAGE;
	config->lease_us = TXMEM_MAX_LEASE_US;
	config->turnaround_us = TXMEM_MAX_TURNAROUND_US;
	return anonymous_region(config);
}

int body_increment(struct txm_tx *tx, void *offset)
{
	put(tx, (uintptr_t)offset, get(tx, (uintptr_t)offset) + 1);
	return 0;
}

int body_read(struct txm_tx *tx, void *offset)
{
	get(tx, (uintptr_t)offset);
	return 0;
}

int body_take(struct txm_tx *tx, void *offset)
{
	const uint64_t count = get(tx, (uintptr_t)offset);

	if (!count)
		txm_retry(tx);
	put(tx, (uintptr_t)offset, count - 1);
	return 0;
}

uint64_t ledger_offset(unsigned int account)
{
	return account % 8 * PAGE + PAGE / 2 + account / 8 * TXMEM_LINE_SIZE;
}

int ledger_transfer(struct txm_tx *tx, void *seed)
{
	uint64_t state = (uintptr_t)seed;
	const uint64_t from = ledger_offset(next_random(&state) % LEDGER_ACCOUNTS);
	const uint64_t to = ledger_offset(next_random(&state) % LEDGER_ACCOUNTS);
	const uint64_t amount = next_random(&state);

	put(tx, from, get(tx, from) - amount);
	put(tx, to, get(tx, to) + amount);
	return 0;
}

int ledger_audit(struct txm_tx *tx, void *unused)
{
	unsigned int account;
	uint64_t sum = 0;

	(void)unused;
	for (account = 0; account < LEDGER_ACCOUNTS; account++)
		sum += get(tx, ledger_offset(account));
	REQUIRE(sum == 0);
	return 0;
}

int ledger_writer(void *region)
{
	uint64_t seed = (uint64_t)getpid() << 32;

	while (!txm_atomically(region, ledger_transfer, AT(seed++)))
		;
	return 1;
}

void until_watchers(struct txm_region *region, unsigned int count)
{
	const uint64_t end = txm_deadline(60000);

	for (; stats_of(region).watchers != count; sleep_us(200))
		REQUIRE(now_ns() < end);
}

void until_commits(struct txm_region *region, uint64_t count)
{
	const uint64_t end = txm_deadline(60000);

	for (; stats_of(region).commits < count; sleep_us(200))
		REQUIRE(now_ns() < end);
}
