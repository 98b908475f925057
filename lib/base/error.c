// SPDX-License-Identifier: MIT
#include "base.h"
#include "error.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>

/* NOLINTBEGIN(bugprone-suspicious-missing-comma) */
static const char *const texts[] = {
	[0] = "success",
	[ENODEV] =
	"the txmem module is not loaded: run 'modprobe txmem' on the host; if that finds none, "
	"install this kernel's headers, run 'dkms autoinstall' and see 'dkms status'",
	[ENOMEDIUM] =
	"the txmem filesystem is not mounted here: PrivateDevices=, a chroot or a container hides "
	"the host's, or the path or $TXMEM_DIR is wrong; use BindPaths=/dev/txmem or a bind mount, "
	"as a new mount would not have the live regions",
	[EMEDIUMTYPE] = "the file is not a txmem region",
	[ENOENT] = "no such region or entry",
	[EEXIST] = "a region, name or key like that already exists",
	[EACCES] = "permission denied: check the modes of the region and of its directory",
	[ENOSPC] = "the txmem filesystem is full: remove a region, or remount with a larger size=",
	[ENOMEM] = "out of memory, in the region's heap or in the process or its cgroup",
	[EFBIG] = "larger than the region's max_size, which is fixed at creation and at most 1 TiB",
	[EADDRINUSE] = "the region's fixed base address is already in use in this process",
	[EOVERFLOW] =
	"the region does not fit this process's address space, or has outgrown what RLIMIT_AS or "
	"RLIMIT_MEMLOCK let it map: open it again",
	[EFAULT] = "the transaction used an address outside its region",
	[EBADF] = "the region is not open for writing",
	[EROFS] = "the transaction is declared read-only, or the filesystem is mounted so",
	[EOPNOTSUPP] =
	"the loaded txmem module is too old for that: a reboot loads the installed one, "
	"and only kept regions outlast it",
	[EDOM] = "the entry's value is not a number of 8 bytes",
	[E2BIG] =
	"too large: a transaction reads, and writes, 2,097,152 words, or 31 MiB in ranges",
	[EXDEV] =
	"already in a transaction on another region (or, for a link, on another mount)",
	[ELOOP] = "transactions, or symbolic links, are nested too deeply",
	[EDEADLK] =
	"the transaction retried without reading anything, so nothing could wake it; or the "
	"thread wants a lock that it holds already",
	[EAGAIN] = "the transaction would have to wait",
	[ETIMEDOUT] = "the deadline passed before the transaction could finish",
	[EPERM] =
	"not permitted: a seccomp filter refuses a system call, the region is another user's, "
	"or a priority above 0 lacks the right to a lower nice value",
	[ENOSYS] = "a system call is missing, or a seccomp filter refuses it",
	[EMFILE] =
	"the process has as many file descriptors as RLIMIT_NOFILE (LimitNOFILE=) allows",
	[ENOLINK] =
	"naming a new region needs /proc here: mount that, or create the region outside",
	[EPROTO] = "the region's heap holds other data, or a format unknown to this library",
	[EUCLEAN] = "the region's heap is damaged: run 'txmem check'",
	[EPROTOTYPE] = "the named root is of another type or size",
	[EPROTONOSUPPORT] =
	"the region has another layout than the program's: another version, another base, "
	"or a smaller root",
	[EMSGSIZE] =
	"too long: a key has at most 4,096 bytes, a value or an item 8 MiB, and a cache's entry "
	"its budget; a blob can be longer",
	[ERANGE] = "the buffer is too small for the value, or a sum does not fit 64 bits",
	[ESTALE] = "the entry does not have the expected value",
	[ERESTART] = "the attempt has stopped: call txm_commit(), and do the work again",
	[EUSERS] = "the region has as many contexts or rings as it can",
	[ESHUTDOWN] =
	"the region is sealed, as for its last save, and takes no writes until it is restored or "
	"'txmem set --unseal' is run",
	[EIDRM] = "the region has been replaced: close it, and open it again by its name",
	[EBADFD] =
	"the program has closed or overwritten the file descriptor of the region, waiter or ring: "
	"open that again",
	[ENOTUNIQ] =
	"the name has two regions, the module's in /dev/txmem and an embedded one at "
	"/dev/shm/txmem.NAME: remove one of them by its path",
	[ENOLCK] =
	"this process cannot commit to an embedded region, nor hold a lock or a job: it must be "
	"able to open the file for writing, by name or in /proc, when it gets the handle or is "
	"forked",
	[EKEYREVOKED] =
	"the caller does not hold the lock or the job: it has not taken it, has given it up, or "
	"has lost it to a time limit or to 'txmem break'",
	[ECHRNG] = "others are using the lock with another count",
	[ENODATA] = "the region has no journal: open it with the path of one",
	[EBADMSG] = "the journal is damaged: see 'txmem verify' and 'txmem salvage'",
	[EOWNERDEAD] =
	"a writer died in its commit, and this process may not write the region: the next that "
	"opens it for writing finishes the commit",
};

/* NOLINTEND(bugprone-suspicious-missing-comma) */

static __thread struct {
	int err;
	const char *why;
} explained;

void txm_explain(int err, const char *why)
{
	explained.err = err;
	explained.why = why;
}

/* A library that dlopen() loads has little room for thread-local data. */
static pthread_key_t text_key;
static bool has_text_key;

static void free_text(void *text)
{
	if (explained.why == text)
		explained.why = NULL;
	free(text);
}

static void make_text_key(void)
{
	has_text_key = !pthread_key_create(&text_key, free_text);
}

int txm_failf(int err, const char *format, ...)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	char *text, *old;
	va_list args;
	int length;

	pthread_once(&once, make_text_key);
	va_start(args, format);
	length = has_text_key ? vasprintf(&text, format, args) : -1;
	va_end(args);
	if (length < 0)
		return txm_fail(err, NULL);
	old = pthread_getspecific(text_key);
	if (pthread_setspecific(text_key, text)) {
		free(text);
		return txm_fail(err, NULL);
	}
	free(old);
	return txm_fail(err, text);
}

bool txm_is_explained(int err)
{
	return explained.why && explained.err == err;
}

int txm_mmap_error(void)
{
	if (errno == EAGAIN)
		return txm_no_memory("out of lockable memory: after mlockall(), the region must "
				     "fit RLIMIT_MEMLOCK (LimitMEMLOCK=)");
	if (errno == ENOMEM)
		return txm_no_memory("out of address space: see RLIMIT_AS (LimitAS=) and "
				     "vm.max_map_count");
	return -errno;
}

/* Each mount holds the module, in whatever namespace it is. False if there is no telling. */
static bool is_mounted_nowhere(void)
{
	FILE *file = fopen("/sys/module/txmem/refcnt", "re");
	const bool unused = file && getc(file) == '0';

	if (file)
		(void)fclose(file);
	return unused;
}

const char *txm_strerror(int error)
{
	const unsigned int code = error < 0 ? 0U - (unsigned int)error : (unsigned int)error;

	if (txm_is_explained((int)(0U - code)))
		return explained.why;
	if (code == ENOMEDIUM && is_mounted_nowhere())
		return "the txmem filesystem is not mounted: on the host, run 'systemctl start "
		       "dev-txmem.mount', or see txmem(7) for the mount command";
	if (code < sizeof(texts) / sizeof(*texts) && texts[code])
		return texts[code];
	return strerror((int)code);
}
