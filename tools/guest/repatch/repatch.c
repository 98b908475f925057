// SPDX-License-Identifier: GPL-2.0
/*
 * Lets an emulated guest patch kernel code that another CPU is running.
 *
 * The kernel covers an instruction with a breakpoint, changes the rest of it,
 * and then writes its first byte. QEMU 7.2 misses that last write if another CPU
 * is translating the code just then, and runs the breakpoint ever after. So the
 * byte is written twice. In between, every CPU takes an interrupt, which it can
 * only do once its translation is on record, where the second write finds it.
 * Until then the kernel still expects the breakpoint, and steps over it.
 */
#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/smp.h>

#ifdef HAVE_CPUID_API
#include <asm/cpuid/api.h>
#endif
#include <asm/processor.h>
#include <asm/text-patching.h>

static void *(*poke)(void *copy, void *address, const void *bytes, size_t length);

static void *argument(struct pt_regs *regs, unsigned int n)
{
	return (void *)regs_get_kernel_argument(regs, n);
}

static int poke_early(struct kprobe *probe, struct pt_regs *regs)
{
	const size_t length = regs_get_kernel_argument(regs, 3);
	const u8 *bytes = argument(regs, 2);

	if (length == 1 && *bytes != INT3_INSN_OPCODE && !irqs_disabled()) {
		/* A probe does not fire within its own handler. */
		poke(argument(regs, 0), argument(regs, 1), bytes, length);
		kick_all_cpus_sync();
	}
	return 0;
}

static struct kprobe probe = { .symbol_name = "__text_poke", .pre_handler = poke_early };

static bool emulated(void)
{
	u32 last_leaf, name[3];

	cpuid(0x40000000, &last_leaf, &name[0], &name[1], &name[2]);
	return !memcmp(name, "TCGTCGTCGTCG", sizeof(name));
}

/* There is no exit function: the guest needs this until it powers off. */
static int __init repatch_init(void)
{
	int err;

	if (!emulated())
		return 0;

	probe.flags = KPROBE_FLAG_DISABLED;
	err = register_kprobe(&probe);
	if (err)
		return err;
	poke = (void *)probe.addr;
	err = enable_kprobe(&probe);
	if (err)
		unregister_kprobe(&probe);
	return err;
}
module_init(repatch_init);

MODULE_DESCRIPTION("Safe patching of running code under QEMU's emulator");
MODULE_LICENSE("GPL");
