# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # common.sh sets them
#
# This boot has no systemd: the init script by hand, and cron.

script=/etc/init.d/txmem

# It never returns.
before_boot()
{
	mount -o remount,rw /
	mount -t sysfs sysfs /sys
	mount -t tmpfs tmpfs /run
	mount /dev/vdb "$store"
	ln -s /proc/self/fd /dev/fd
	checks &>/dev/ttyS1
}

# Runs the ledger, until it has acknowledged a commit.
start_ledger()
{
	ledger run ledger /var/lib/ledger &
	writer=$!
	lost_nothing ledger
}

stop_ledger()
{
	kill "$writer"
	wait "$writer"
}

start()
{
	ls /etc/rcS.d/S*txmem /etc/rc[06].d/K*txmem
	fails $script status
	$script start
	$script status
	describe ledger | diff /root/description -
	start_ledger
	is_followed
	stop_ledger
}

restart()
{
	txmem create unkept
	$script restart
	[ ! -e /dev/txmem/unkept ]
	start_ledger
	stop_ledger
}

stop_in_use()
{
	exec 3</dev/txmem/ledger
	fails $script stop
	said 'stays mounted'
	start_ledger
	is_followed
	stop_ledger
}

reload()
{
	echo OPTIONS=size=300M >/etc/default/txmem
	$script reload
	[ $(($(stat -f -c '%b * %S' /dev/txmem))) = $((300 << 20)) ]
}

cron_saves()
{
	start_ledger
	stop_ledger
	date -s 'tomorrow 00:14:55'
	touch /run/mark
	cron -f &
	eventually has_saved
	kill $!
	# As a crash would, once that save has ended.
	kill "$(</run/txmem-follow.pid)"
	flock /run/txmem-follow.pid flock /run/txmem.lock umount /dev/txmem
	$script start
	start_ledger
	stop_ledger
}

shut_down()
{
	start_ledger
	RUNLEVEL=0 $script stop
	not wait "$writer"
	umount /dev/txmem
	$script start
	start_ledger
	stop_ledger
}

power_off()
{
	sync
	echo o >/proc/sysrq-trigger
	sleep infinity
}

checks()
{
	check "the init script mounts, and loads what systemd saved" start
	check "its restart keeps what is kept" restart
	check "after a failed stop, regions take commits" stop_in_use
	check "its reload applies size=" reload
	check "cron saves" cron_saves
	check "at shutdown it seals and saves a region in use" shut_down
	finish power_off
}
