# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # common.sh sets them
#
# After the upgrade from the last release: the power goes in the middle of a save, which is of a
# weak region and so a whole dump.

bulk=$((32 << 20))

stray_lost_nothing()
{
	[ "$(ledger read stray)" = "$(acknowledged stray)" ]
}

save_once()
{
	txmem create bulk --keep --weak --root-size $bulk
	ledger fill bulk $bulk
	ledger read bulk >/root/bulk
	txmem save
	is_counting ledger
	acknowledged ledger >/root/saved
	is_followed
	# The next save must differ.
	ledger run bulk /root &
	eventually test -s /root/acknowledged
	kill $!
	wait $!
}

# Sets $pid to the save's youngest process, and $written to its output, without a fork.
read_progress()
{
	local pids

	mapfile -t pids </sys/fs/cgroup/system.slice/txmem-save.service/cgroup.procs &&
		pid=${pids[*]: -1} && { read -r _ && read -r _ written; } <"/proc/$pid/io"
}

# Frozen there, the save is sure to be under way when the power goes.
freeze_save()
{
	local pid written=0 deadline=$((SECONDS + 120))

	systemctl start --no-block txmem-save.service
	set +x
	until read_progress 2>/dev/null && ((written > bulk / 8)); do
		((SECONDS < deadline))
	done
	kill -STOP "$pid"
	set -x
	eventually grep -q '^State:.T' "/proc/$pid/status"
	read_progress
	((written > bulk / 8 && written < bulk))
	# So that what it has written is on the disk.
	sync
}

checks()
{
	check "a reboot keeps every acknowledged commit, owner, mode and settings" found_everything
	check "a shutdown keeps all that a writer had acknowledged until its end" stray_lost_nothing
	check "a large region is saved, and later commits follow by themselves" save_once
	check "its next save is under way" freeze_save
	finish echo "# cut the power"
	sleep infinity
}
