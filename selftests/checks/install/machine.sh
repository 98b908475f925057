# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # check sets the directories
#
# The Debian guest: Linux 6.1 on one CPU, with four disks. They hold the root, the
# store of saves, $payload, which the guest has as /proof, and a spare filesystem. All but
# $payload belong to one $system, so several systems can run at once.

# shellcheck source=tools/guest/machine.sh
. "$top/tools/guest/machine.sh"

boot_timeout=900

make_initramfs()
{
	local dir=$scratch/initramfs

	mkdir -p "$dir"/{bin,dev,proc,root}
	cp /bin/busybox "$dir/bin"
	cp -rT "$linux/drivers" "$dir/bus"
	cp -rT "$debian/drivers" "$dir/disk"
	install -m 755 "$here/guest/initramfs" "$dir/init"
	(cd "$dir" && find . | cpio --quiet -o -H newc -R 0:0) >"$dir.cpio"
}

make_payload_disk()
{
	fakeroot mke2fs -q -t ext4 -d "$payload" "$scratch/payload.img" 128M >/dev/null
}

new_disks()
{
	cp --sparse=always "$debian/root.img" "$scratch/$system-root.img"
	mke2fs -q -t ext4 "$scratch/$system-store.img" 512M >/dev/null
	mke2fs -q -t ext4 "$scratch/$system-spare.img" 64M >/dev/null
}

# boot STAGE: runs guest/STAGE, whose verdicts go to $scratch/logs/$system-STAGE. If it
# asks for a power cut, QEMU is killed.
boot()
{
	local log=$scratch/logs/$system-$1 disk guest status=0 expected=0
	local qemu=("${qemu[@]}") kernel_arguments=("${kernel_arguments[@]}" "stage=$1" "system=$system")
	# shellcheck disable=SC2034 # for machine_processors
	local kernel=6.1 cpus=1 icount=''

	machine_processors
	machine_boot "$linux" initramfs.cpio
	qemu+=(-m 1G -serial "file:$log.console" -serial "file:$log" -pidfile "$system.pid")
	for disk in "$system"-{root,store}.img payload.img,readonly=on "$system-spare.img"; do
		qemu+=(-drive "file=$disk,format=raw,if=virtio,cache=unsafe")
	done
	: >"$log"
	env -C "$scratch" timeout --foreground -k 2 $boot_timeout "${qemu[@]}" </dev/null &
	guest=$!
	if grep -q '^# cut the power' < <(tail -n +1 -f -s 0.1 --pid=$guest "$log"); then
		kill -KILL "$(<"$scratch/$system.pid")"
		expected=137
	fi
	wait $guest || status=$?

	if [ $status != $expected ] || ! grep -q '^# done' "$log" ||
		grep -aE '\] (WARNING:|BUG:|Oops|Kernel panic)|ordering cycle' "$log.console"; then
		grep -av "\]  " "$log.console" | tail -n 25
		echo "QEMU ended with status $status"
		return 1
	fi
}
