// SPDX-License-Identifier: MIT
/*
 * Showing and draining a queue. Items are numbered as they were pushed, so the queue's two
 * counts tell whether a place in it, from an earlier transaction, is still good.
 */
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../../../lib/containers/layout.h"
#include "operands.h"

/* Before item @number comes the word at the offset @mark. */
struct position {
	uint64_t number, mark;
};

/* A round reads the items from @first up to @next. None goes past @end. */
static struct position done, next;
static uint64_t first, end = UINT64_MAX, taken_by_others;
static uint32_t limit;

static const struct cli_option drain_options[] = {
	{ "count", 'n', "N", "take no more than this many", parse_count, &limit, 1,
	  .max = UINT32_MAX },
	{}
};

static int find_queue(struct txm_tx *tx)
{
	return stat_root(tx, NULL) ?: request.root.type != TXM_TYPE_QUEUE ? -EPROTOTYPE :
	       check_container(tx, request.root.object, TXM_TYPE_QUEUE);
}

static int find_end(struct txm_tx *tx, void *unused)
{
	const int err = find_queue(tx);
	const struct txm_queue *queue = request.root.object;

	(void)unused;
	if (!err)
		end = txm_load64(tx, &queue->pushed);
	return err;
}

bool fetch_queued(struct txm_tx *tx, const struct txm_queue *queue, uint64_t *place,
		  struct bytes *item)
{
	const uint64_t *at = txm_pointer(tx, *place ?: txm_load64(tx, &queue->head));
	uint64_t mark = txm_load64(tx, at);

	if (!mark)
		return false;
	if ((mark & MARK_KIND) == MARK_JUMP) {
		at = txm_pointer(tx, mark & ~MARK_KIND);
		mark = txm_load64(tx, at);
	}
	if ((mark & MARK_KIND) != MARK_ITEM || mark >> LENGTH_SHIFT > TXM_MAX_VALUE)
		txm_cancel(tx, -EUCLEAN);
	fetch(tx, item, at + 1, mark >> LENGTH_SHIFT);
	*place = txm_offset(tx, at) + WORD + round_to_words(item->length);
	return true;
}

static int read_items(struct txm_tx *tx, void *unused)
{
	const int err = find_queue(tx);
	const struct txm_queue *queue = request.root.object;
	size_t count = 0, bytes = 0;

	(void)unused;
	if (err)
		return err;
	find_types(tx);
	/* Its identity may be only its name; see txm_identify(3). */
	if (txm_load64(tx, &queue->pushed) < end)
		return DROPPED;
	next = done;
	first = txm_load64(tx, &queue->popped);
	/* The word after an item lasts as long as the item. */
	if (first >= done.number)
		next = (struct position){ first, txm_load64(tx, &queue->head) };
	first = next.number;
	while (next.number < end && count < MIN(request.count, LIST_ENTRIES) &&
	       bytes < LIST_BYTES && fetch_queued(tx, queue, &next.mark, &request.values[count])) {
		bytes += request.values[count++].length;
		next.number++;
	}
	return 0;
}

/* Prints the next items, at most request.count. Returns false if there were none. */
static bool print_round(const char *label)
{
	const struct bytes *item;

	transact(label, read_items);
	for (item = request.values; item < request.values + (next.number - first); item++) {
		if (want_json) {
			json_t *object = json_object();

			set_typed(object, "item", item_form(), item);
			print_element(object);
		} else {
			print_typed(item_form(), item);
			putchar('\n');
		}
	}
	flush_output();
	done = next;
	request.count -= next.number - first;
	return next.number > first;
}

int list_items(void)
{
	request.count = UINT64_MAX;
	transact("txmem list", find_end);
	while (print_round("txmem list"))
		;
	end_elements();
	return EXIT_SUCCESS;
}

static int pop_printed(struct txm_tx *tx, void *unused)
{
	int err = find_queue(tx);
	const struct txm_queue *queue = request.root.object;
	uint64_t number;

	(void)unused;
	if (err)
		return err;
	number = txm_load64(tx, &queue->popped);
	if (number < first)
		return DROPPED;
	taken_by_others = MIN(number, next.number) - first;
	for (; !err && number < next.number; number++)
		err = txm_queue_try_pop(tx, queue, NULL, 0, NULL);
	return err;
}

/* Items go only once they have been written, so whatever ends this, none is lost. */
static int drain(char **operands)
{
	struct txmem_status status;
	uint64_t twice = 0;
	struct stat st;

	request.noun = "queue";
	request.mismatch = "not a queue";
	request.count = limit ?: UINT64_MAX;
	signal(SIGPIPE, SIG_IGN);
	begin_request(operands, O_RDWR);
	if (!read_status(txm_fd(request.region), &status) && status.flags & TXMEM_STATUS_SEALED)
		return region_error(*operands, -ESHUTDOWN);
	transact("txmem drain", find_end);
	while (print_round("txmem drain")) {
		/* A full or failing disk may tell only now. */
		if (!fstat(STDOUT_FILENO, &st) && S_ISREG(st.st_mode) && fdatasync(STDOUT_FILENO))
			fail("cannot write the output: %m");
		transact("txmem drain", pop_printed);
		twice += taken_by_others;
	}
	end_elements();
	if (twice)
		complain("%s: other consumers also got %" PRIu64 " of these items", request.name,
			 twice);
	return EXIT_SUCCESS;
}

const struct command drain_command = {
	"drain", "REGION QUEUE", "Print the items that a queue has now, and take them out", 2, 2,
	.options = { drain_options, bytes_options }, .run = drain,
};
