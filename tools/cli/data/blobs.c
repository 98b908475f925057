// SPDX-License-Identifier: MIT
/* What txmem get, put and list do differently for blobs, which no transaction need hold whole. */
#include "operands.h"

#define FIRST_READ	(1U << 20)

static struct txm_blob blob;
static size_t done;

static int next_body(struct txm_tx *tx, void *unused)
{
	struct txm_entry entry;
	int err = stat_root(tx, unused);

	if (err)
		return err;
	find_types(tx);
	request.next_cursor = request.cursor;
	err = txm_blob_next(tx, request.root.object, &request.next_cursor, &entry);
	request.done = err == -ENOENT;
	if (err)
		return request.done ? 0 : err;
	fetch(tx, &request.key, entry.key, entry.key_len);
	request.count = entry.value_len;
	return 0;
}

int list_blobs(void)
{
	json_t *element;

	for (;; request.cursor = request.next_cursor) {
		transact("txmem list", next_body);
		if (request.done)
			break;
		if (want_json) {
			element = json_object();
			set_typed(element, "key", key_form(), &request.key);
			set_number(element, "size", request.count);
			print_element(element);
		} else {
			print_typed(key_form(), &request.key);
			printf("\t%" PRIu64 "\n", request.count);
		}
	}
	end_elements();
	return EXIT_SUCCESS;
}

void get_blob(bool prints_raw)
{
	const int err = txm_blob_view(request.region, request.root.object, request.key.data,
				      request.key.length, &blob);

	if (err)
		fail_request(err);
	/* The container that it has looked in was still this one. */
	transact("txmem get", stat_root);
	if (prints_raw)
		fwrite(blob.data, 1, blob.len, stdout);
	else
		assign(&request.value, blob.data, blob.len);
	txm_blob_release(request.region, &blob);
}

void take_blob(void)
{
	struct txm_config config = { .struct_size = sizeof(config) };
	struct bytes *value = &request.value;
	const int err = txm_get_config(request.region, &config);
	size_t length = 0;

	if (err)
		fail_request(err);
	do {
		resize(value, MAX(length + length / 2, FIRST_READ));
		length += fread(value->data + length, 1, value->length - length, stdin);
		if (length > config.max_size)
			fail("%s: the value is larger than the region can get",
			     request.region_name);
	} while (length == value->length);
	if (ferror(stdin))
		fail("cannot read the value: %m");
	resize(value, length);
}

static int step_body(struct txm_tx *tx, void *unused)
{
	const struct bytes *key = &request.key, *value = &request.value;
	const size_t part = MIN(value->length - done, TXM_BLOB_STEP);

	request.done = done + part == value->length;
	return stat_root(tx, unused) ?: (done ? 0 : txm_blob_draft(tx, value->length, &blob)) ?:
	       txm_blob_append(tx, &blob, value->data + done, part) ?: !request.done ? 0 :
	       txm_blob_publish(tx, request.root.object, key->data, key->length, &blob);
}

void put_blob(void)
{
	for (done = 0; !request.done; done += TXM_BLOB_STEP)
		transact("txmem put", step_body);
}
