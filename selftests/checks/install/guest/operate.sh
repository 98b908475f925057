# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # common.sh sets them
#
# The second boot: what an operator does to a running system.

found_everything()
{
	lost_nothing ledger
	lost_nothing plain
	[ "$(cat /var/lib/{ledger,plain}/starts | wc -l)" = 4 ]
	describe ledger | diff /root/description -
	[ ! -e /dev/txmem/unkept ]
	module_is_current
	[ -z "$(systemctl --failed --no-legend)" ]
}

# systemd does not know that this has a region open.
failed_unmount()
{
	exec 3</dev/txmem/ledger
	fails systemctl stop dev-txmem.mount
	eventually is_active txmem.service txmem-hold.service txmem-save.timer
	systemctl start ledger plain
	lost_nothing ledger
	is_counting plain
	systemctl stop plain
}

restart()
{
	txmem create unkept
	systemctl restart dev-txmem.mount
	eventually is_active ledger
	lost_nothing ledger
	[ ! -e /dev/txmem/unkept ]
	describe ledger | diff /root/description -
	is_active txmem-hold.service txmem-save.timer
}

failed_save()
{
	mount -o remount,ro "$store"
	fails systemctl start txmem-save.service
	systemctl is-failed txmem-save.service
	logged txmem-save.service 'Read-only|read-only'
	fails systemctl restart dev-txmem.mount
	mount -o remount,rw "$store"
	eventually is_active txmem.service ledger
	lost_nothing ledger
}

by_hand()
{
	systemctl stop ledger
	fails umount /dev/txmem
	said busy
	systemctl start ledger
}

reload()
{
	local pid

	pid=$(main_pid ledger)
	mkdir /etc/systemd/system/dev-txmem.mount.d
	cp /proof/size.conf /etc/systemd/system/dev-txmem.mount.d
	systemctl daemon-reload
	systemctl reload dev-txmem.mount
	[ $(($(stat -f -c '%b * %S' /dev/txmem))) = $((4 << 30)) ]
	[ "$(main_pid ledger)" = "$pid" ]
	is_counting ledger
}

switch_module()
{
	systemctl stop dev-txmem.mount
	rmmod txmem
	insmod /proof/release/txmem.ko
	mount -t txmem -o gid=txmem,mode=3770 txmem /dev/txmem
	eventually is_active txmem.service
	systemctl start ledger
	lost_nothing ledger
	not module_is_current
	systemctl restart dev-txmem.mount
	eventually is_active ledger
	lost_nothing ledger
	module_is_current
}

private_devices()
{
	fails systemd-run -q -p Type=oneshot -p PrivateDevices=yes \
		-p StandardOutput=file:/run/private ledger read ledger
	cat /run/private
	grep BindPaths= /run/private
}

# The region is larger than the service may be, and outlives each of its users.
dynamic_user()
{
	local used

	txmem create ticket 96M --mode 660
	used=$(stat -f -c %f /dev/txmem)
	{
		sed '/^User=/d; s/run ledger/run ticket/; /^ExecStart/!s/=ledger/=ticket/' \
			/proof/ledger.service | sed s,/var/lib/ledger,/var/lib/ticket,
		cat /proof/dynamic.conf
	} >/run/systemd/system/ticket.service
	systemctl start ticket
	is_counting ticket
	systemctl restart ticket
	lost_nothing ticket
	[ "$(stat -c %u "/proc/$(main_pid ticket)")" -ge 61184 ]
	[ "$(</sys/fs/cgroup/system.slice/ticket.service/memory.max)" -lt $((96 << 20)) ]
	systemctl stop ticket
	[ "$(stat -f -c %f /dev/txmem)" = "$used" ]
	[ -z "$(find /dev/txmem -nouser)" ]
	rm /dev/txmem/ticket
}

timer()
{
	touch /run/mark
	mkdir /run/systemd/system/txmem-save.timer.d
	printf '[Timer]\nOnActiveSec=1\nAccuracySec=1\n' >/run/systemd/system/txmem-save.timer.d/soon.conf
	systemctl daemon-reload
	systemctl restart txmem-save.timer
	eventually has_saved
	is_counting ledger
}

reinstall()
{
	eventually not is_active txmem-save.service
	touch /run/mark
	dpkg -i /proof/packages/txmem-dkms_*.deb
	has_saved
	is_counting ledger
}

# Nothing stops this writer before the final save.
start_stray()
{
	txmem create stray --keep
	systemd-run -q -u stray -p DefaultDependencies=no -p StateDirectory=stray \
		ledger run stray /var/lib/stray
	is_counting stray
}

checks()
{
	check "a reboot keeps every acknowledged commit, owner, mode and settings" found_everything
	check "after a failed unmount, regions take commits and are saved" failed_unmount
	check "a restart of the mount keeps what is kept" restart
	check "a failed save is loud, and stops a restart from losing anything" failed_save
	check "an unmount by hand cannot lose a region" by_hand
	check "a reload applies size= to the running mount" reload
	check "a restart switches from the released module to the new one" switch_module
	check "under PrivateDevices=, the error names BindPaths=" private_devices
	check "the recipe for DynamicUser= and MemoryMax= leaves nothing behind" dynamic_user
	check "the timer saves" timer
	check "an upgrade of the module's package saves first" reinstall
	check "a writer that systemd will not stop is running" start_stray
	finish systemctl poweroff
}
