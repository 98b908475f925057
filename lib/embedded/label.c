// SPDX-License-Identifier: MIT
#include "label.h"
#include "memory.h"

#include <linux/magic.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#define MIN_RING	(8U << 10)
#define FIRST_LOG_ROOM	(16U << 10)

/* The rule of struct txmem_config, for one unit. */
static uint64_t ring_size_of(const struct txmem_config *config)
{
	const uint64_t least = MIN(config->size / 4, 256U << 10);
	const uint64_t usual = MIN(MAX(config->size / 32, least), 16U << 20);
	uint64_t size = MIN_RING;

	if (config->history == TXMEM_HISTORY_NONE)
		return 0;
	while (config->history ? size < config->history : 2 * size <= usual)
		size *= 2;
	return size;
}

static struct txm_parts parts_of(const struct txmem_config *config)
{
	struct txm_parts parts = {
		.history = txm_whole_pages(sizeof(struct txm_header)),
		.ring_size = ring_size_of(config),
	};

	parts.seats = txm_whole_pages(parts.history + sizeof(struct txmem_history) +
				      parts.ring_size);
	parts.log = parts.seats + TXM_MAX_SEATS * sizeof(struct txm_seat);
	parts.stamps = parts.log + txm_log_for(config->max_size);
	parts.data = parts.stamps + txm_stamps_for(config->max_size);
	return parts;
}

/* Checks it as the module does, and fills in the defaults. */
static int complete(struct txmem_config *config)
{
	const uint32_t page = (uint32_t)getpagesize();

	if (config->pad || config->flags & ~TXMEM_REGION_WEAK || !config->size)
		return -EINVAL;
	if (config->size > TXMEM_MAX_SIZE || config->max_size > TXMEM_MAX_SIZE)
		return -EFBIG;
	config->size = txm_whole_pages(config->size);
	config->max_size = txm_whole_pages(config->max_size) ?: config->size;
	config->stripe = config->stripe ?: 8 * page;
	config->units = config->units ?: 1;
	if (config->max_size < config->size || config->root_size > config->size ||
	    config->base % page || config->units > TXMEM_MAX_UNITS || config->stripe < page ||
	    config->stripe & (config->stripe - 1) ||
	    (config->history > TXMEM_MAX_HISTORY && config->history != TXMEM_HISTORY_NONE))
		return -EINVAL;
	return config->units > 1 ? txm_fail(-EOPNOTSUPP, TXM_NEEDS_MODULE("several units")) : 0;
}

/* Returns how much there was to read. */
static size_t read_start(int fd, void *to, size_t size)
{
	ssize_t length;
	int state;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	length = pread(fd, to, size, 0);
	pthread_setcancelstate(state, NULL);
	return (size_t)MAX(length, 0);
}

/* A file in memory cannot outlast a boot, and a container may show a boot_id of its own. */
static int find_boot(int fd, struct txm_label *label)
{
	struct statfs fs;
	size_t length;

	if (fstatfs(fd, &fs))
		return -errno;
	if (fs.f_type == TMPFS_MAGIC)
		return 0;
	fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
	if (fd < 0 && errno == EMFILE)
		return -EMFILE;
	length = read_start(fd, label->boot, sizeof(label->boot));
	txm_close_fd(fd);
	return length ? 0 : txm_fail(-EMEDIUMTYPE, "an embedded region on a disk needs "
				     "/proc/sys/kernel/random/boot_id: use a tmpfs such as /dev/shm");
}

/* What the label of this very file has, but for the configuration. */
static int make_label(int fd, struct txm_label *label, struct stat *st)
{
	if (fstat(fd, st))
		return -errno;
	*label = (struct txm_label){
		.version = TXM_EMBEDDED_VERSION,
		.page_size = (uint32_t)getpagesize(),
		.inode = st->st_ino,
	};
	return find_boot(fd, label);
}

static void set_default(uint32_t *setting, uint32_t value)
{
	__atomic_compare_exchange_n(setting, &(uint32_t){ 0 }, value, false, __ATOMIC_RELAXED,
				    __ATOMIC_RELAXED);
}

/* A rival may have done the same, and the region be in use by now. So nothing is undone. */
static void fill_header(struct txm_header *header, const struct txm_label *label,
			uint64_t ring_size, uint64_t log_room)
{
	struct txmem_tuning *tuning = &header->status.tuning;
	const size_t skip = sizeof(label->magic);

	memcpy((char *)&header->label + skip, (const char *)label + skip, sizeof(*label) - skip);
	header->status.ring_size = ring_size;
	txm_raise((txm_shared64 *)&header->status.size, label->config.size);
	txm_raise(&header->log_room, log_room);
	txm_exchange(&header->incarnation, 0, txm_random64());
	set_default(&tuning->policy, TXMEM_POLICY_TAGS);
	set_default(&tuning->dispatch, TXMEM_DISPATCH_AUTO);
	set_default(&tuning->visible_after, 1);
	set_default(&tuning->lease_us, 20000);
	set_default(&tuning->turnaround_us, 1000000);
	set_default(&tuning->readers, TXMEM_READERS_YIELD);
	set_default(&tuning->growth, TXMEM_GROWTH_MANUAL);
	store_release(&header->label.magic, TXM_EMBEDDED_MAGIC);
}

int txm_embedded_create(const struct txm_region *region, const struct txmem_config *config)
{
	const int fd = txm_file_fd(region->file);
	struct txm_header *header;
	struct txm_label label;
	struct txm_parts parts;
	uint64_t log_room, size;
	struct stat st;
	int err = make_label(fd, &label, &st);

	label.config = *config;
	err = err ?: complete(&label.config) ?: txm_has_label(fd) ? -EEXIST : 0;
	if (err)
		return err;
	parts = parts_of(&label.config);
	size = label.config.size;
	log_room = MIN(txm_whole_pages(FIRST_LOG_ROOM), txm_log_for(size));
	err = txm_check_space(fd, parts.seats + log_room + txm_stamps_for(size) + size) ?:
	      txm_allocate_data(fd, &parts, 0, size) ?: txm_allocate(fd, 0, parts.seats) ?:
	      txm_allocate(fd, parts.log, parts.log + log_room);
	if (err)
		return err;
	header = mmap(NULL, sizeof(*header), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (header == MAP_FAILED)
		return txm_mmap_error();
	fill_header(header, &label, parts.ring_size, log_room);
	munmap(header, sizeof(*header));
	return 0;
}

bool txm_has_label(int fd)
{
	uint64_t magic = 0;

	return read_start(fd, &magic, sizeof(magic)) && magic == TXM_EMBEDDED_MAGIC;
}

static int refuse(const char *why)
{
	return txm_fail(-EMEDIUMTYPE, why);
}

#define TRUNCATED	"the region's file has been truncated: remove it, and restore a dump"
#define DAMAGED		"the region's header is damaged: remove it, and restore a dump"

static int check_origin(const struct txm_label *label, const struct txm_label *own)
{
	if (label->version != own->version || label->page_size != own->page_size)
		return refuse("the region has a format that this libtxmem does not know: upgrade, "
			      "or go through 'txmem dump' and 'txmem restore'");
	if (*own->boot && *label->boot && memcmp(label->boot, own->boot, sizeof(own->boot)) != 0)
		return refuse("the region was left on a disk by an earlier boot, and may be torn: "
			      "remove it, and restore a dump");
	if (label->inode != own->inode || !*own->boot != !*label->boot)
		return refuse("the file is a copy of a region, and may be torn: use 'txmem dump' "
			      "and 'txmem restore'");
	return 0;
}

int txm_label_check(int fd, struct txmem_config *config, struct txm_parts *parts)
{
	struct txm_header header = {};
	const size_t length = read_start(fd, &header, sizeof(header));
	struct txm_label own = {};
	struct stat st = {};
	int err;

	if (header.label.magic != TXM_EMBEDDED_MAGIC)
		return refuse(length ? NULL : "the file is empty: it is not a txmem region, or has "
				      "been truncated");
	if (length < sizeof(header))
		return refuse(TRUNCATED);
	/* The size was read before this, and the file grows before the size does. */
	err = make_label(fd, &own, &st) ?: check_origin(&header.label, &own);
	if (err)
		return err;
	*config = header.label.config;
	if (complete(config) || memcmp(config, &header.label.config, sizeof(*config)) != 0)
		return refuse(DAMAGED);
	*parts = parts_of(config);
	if (header.status.size < config->size || header.status.size > config->max_size ||
	    header.status.ring_size != parts->ring_size ||
	    header.log_room > parts->stamps - parts->log || header.waiting.nr_seats > TXM_MAX_SEATS)
		return refuse(DAMAGED);
	config->size = header.status.size;
	return (uint64_t)st.st_size < parts->data + config->size ? refuse(TRUNCATED) : 0;
}
