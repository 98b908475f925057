# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # tools/vm sets the options
#
# The virtual machine: these functions add up QEMU's arguments in $qemu. File
# names are relative to the directory of the run.

qemu=(qemu-system-x86_64 -nodefaults -no-user-config -no-reboot -display none -nic none)
# The older chipset computes its interrupt routing in ACPI code, which is slow.
qemu+=(-machine "q35,sata=off,smbus=off")

# The virtio ports, in order. The guest reads the alarm and writes the others.
channels=(stdout stderr files verdict alarm)

kernel_arguments=(
	console=ttyS0 quiet oops=panic panic=-1 sysrq_always_enabled
	# Otherwise the guest falls back to the HPET, whose reads are 20 times slower.
	tsc=reliable
	# Probes and self-tests that only slow the boot.
	no_timer_check lpj=10000000 cryptomgr.notests i8042.nopnp i8042.noaux i8042.nokbd
	pty.legacy_count=0
	# The boot patches code too, so the other CPUs start only after repatch.ko.
	maxcpus=1 noreplace-smp
)

# How the kernel's reports begin. Not all of them leave a taint.
reports='^(\[[^]]*\] *)*(WARNING:|BUG:|kernel BUG|Oops|Kernel panic|UBSAN:|INFO: task'
reports+='|(rcu: )?INFO: rcu|watchdog: BUG|VFS: Busy inodes|[^ ]+: page allocation failure)'

# Left alone, the kernel times the TSC against the PIT for a few milliseconds. A busy host can
# spoil that measurement, and every clock and time limit in the guest follows from it.
give_tsc_rate()
{
	local source=$top/tools/guest/tsc.c entry

	[ "$(uname -m)" = x86_64 ] || return 0
	entry=tsc-$(cksum <"$source" | cut -d ' ' -f 1)
	cached "$entry" cc -O2 -o tsc "$source"
	kernel_arguments+=("tsc_early_khz=$("$cache/$entry/tsc")")
}

machine_processors()
{
	local model=max

	# With five levels of page tables, KASAN reports any interrupt that comes while the
	# boot's identify_cpu() has cleared the CPU's features, and then checks no more.
	[ "$kernel" != debug ] || model+=,la57=off
	if [ "$icount" ]; then
		qemu+=(-accel tcg -icount "shift=0,sleep=off")
	elif has_kvm; then
		qemu+=(-accel kvm -accel "tcg,thread=multi")
	else
		qemu+=(-accel "tcg,thread=multi")
		# With ERMS, the guest copies and clears by "rep movsb" and "rep stosb", which
		# are emulated a byte at a time.
		model+=,erms=off
		give_tsc_rate
	fi
	qemu+=(-cpu "$model" -smp "$cpus,sockets=$cpus")
}

# The first nodes share the CPUs evenly, and all but $memoryless share the memory.
machine_nodes()
{
	local node cpu spec banks=$nodes cpu_nodes=$((nodes < cpus ? nodes : cpus))

	[ -z "$memoryless" ] || banks=$((nodes - 1))
	qemu+=(-m "$((memory - memory % banks))M")
	for ((node = 0; node < nodes; node++)); do
		spec=node,nodeid=$node
		for ((cpu = 0; cpu < cpus; cpu++)); do
			((cpu * cpu_nodes / cpus != node)) || spec+=,cpus=$cpu
		done
		if [ "$node" != "$memoryless" ]; then
			qemu+=(-object "memory-backend-ram,id=ram$node,size=$((memory / banks))M")
			spec+=,memdev=ram$node
		fi
		qemu+=(-numa "$spec")
	done
}

# Plain files never block, and without an ioeventfd QEMU has stored a write by
# the time that it returns in the guest. So powering off loses no output.
machine_channels()
{
	local name backend

	qemu+=(-serial file:console)
	qemu+=(-device "virtio-serial-pci,ioeventfd=off,max_ports=$((${#channels[@]} + 1))")
	for name in "${channels[@]}"; do
		backend='file'
		[ "$name" != alarm ] || backend=pipe
		qemu+=(-chardev "$backend,id=$name,path=$name")
		qemu+=(-device "virtserialport,chardev=$name,name=$name")
	done
}

# Gives the guest's second serial port our terminal, Ctrl-C included.
machine_terminal()
{
	qemu+=(-chardev "stdio,id=terminal,signal=off" -serial chardev:terminal)
}

# machine_boot KERNEL-DIRECTORY INITRAMFS
machine_boot()
{
	local image=$1/vmlinux

	# The direct entry to an uncompressed kernel does not work with KASAN.
	[ "$kernel" != debug ] || image=$1/vmlinuz
	qemu+=(-kernel "$image" -initrd "$2" -append "${kernel_arguments[*]}")
}
