// SPDX-License-Identifier: MIT
/* The types that a container records, in a word that releases before 1.2 leave zero. */
#include "../blobs/layout.h"
#include "../holds/layout.h"

static const uint64_t *word_of(struct txm_tx *tx, const void *container)
{
	switch (container ? load(tx, container) : 0) {
	case CONTAINER_MAGIC(TXM_TYPE_MAP):
		return &((const struct txm_map *)container)->types;
	case CONTAINER_MAGIC(TXM_TYPE_TREE):
	case CONTAINER_MAGIC(TXM_TYPE_RANKED):
		return &((const struct txm_tree *)container)->types;
	case CONTAINER_MAGIC(TXM_TYPE_QUEUE):
		return &((const struct txm_queue *)container)->types;
	case CONTAINER_MAGIC(TXM_TYPE_JOBS):
		return &((const struct txm_jobs *)container)->types;
	case CONTAINER_MAGIC(TXM_TYPE_BLOBS):
		return &((const struct txm_blobs *)container)->types;
	default:
		return NULL;
	}
}

GUARDED(txm_get_types, const void *, container, struct txm_types *, types)
{
	const uint64_t *at = types ? word_of(tx, container) : NULL;
	uint64_t word;

	if (!at)
		return -EINVAL;
	word = load(tx, at);
	*types = (struct txm_types){ (uint8_t)word, (uint8_t)(word >> 8) };
	return 0;
}

GUARDED(txm_set_types, const void *, container, const struct txm_types *, types)
{
	const uint64_t *at = types ? word_of(tx, container) : NULL;

	if (!at || types->keys > TXM_AS_TUPLE || types->values > TXM_AS_SERIALIZED ||
	    types->values == TXM_AS_TUPLE ||
	    (types->values && !check_container(tx, container, TXM_TYPE_BLOBS)))
		return -EINVAL;
	txm_store64(tx, at, (load(tx, at) & ~0xffffULL) | types->keys | types->values << 8);
	return 0;
}
