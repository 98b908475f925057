# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # common.sh sets them
#
# After the upgrade from the first release: what an operator does to a running system.

# systemd does not know that this has a region open.
failed_unmount()
{
	exec 3</dev/txmem/ledger
	fails systemctl stop dev-txmem.mount
	eventually is_active txmem.service txmem-hold.service txmem-follow.service txmem-save.timer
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
	is_active txmem-hold.service txmem-follow.service txmem-save.timer
	is_followed
}

failed_save()
{
	# Not while a journal is open.
	eventually mount -o remount,ro "$store"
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
	insmod /proof/first/txmem.ko
	mount -t txmem -o gid=txmem,mode=3770 txmem /dev/txmem
	eventually is_active txmem.service
	systemctl start ledger
	lost_nothing ledger
	not module_can_seal
	systemctl restart dev-txmem.mount
	eventually is_active ledger
	lost_nothing ledger
	module_can_seal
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

# saves_afresh COMMAND...: it must not just wait for a save that has begun before it.
saves_afresh()
{
	touch /run/mark
	"$@"
	has_saved
}

# The unit's save stays under way after it has written its dumps.
save_during_a_save()
{
	mkdir /run/systemd/system/txmem-save.service.d
	printf '[Service]\nExecStartPost=sh -c "touch /run/lingers; exec sleep 300"\n' \
		>/run/systemd/system/txmem-save.service.d/linger.conf
	systemctl daemon-reload
	systemctl start --no-block txmem-save.service
	eventually test -e /run/lingers
	is_counting ledger
	saves_afresh /etc/init.d/txmem save
	saves_afresh dpkg -i /proof/packages/txmem-dkms_*.deb
	is_counting ledger
}

# The container has nothing but a static program, and the host sees what that commits.
container()
{
	local root=/var/lib/machines/shop

	install -d -m 2770 /dev/txmem/shop
	install -D "$programs/c-static" $root/usr/bin/count
	# The guest has no D-Bus, through which a container would get a unit of its own.
	# shellcheck disable=SC2046 # a command line
	systemd-run -q -p Type=oneshot -p Delegate=yes -p StandardOutput=file:/run/counted \
		/proof/tools/$(</proof/nspawn) --keep-unit --register=no --pipe -q -D $root \
		/usr/bin/count counter
	[ "$(</run/counted)" = 200 ]
	[ "$(stat -c %U:%G /dev/txmem/shop/counter)" = root:txmem ]
	[ "$("$programs/c-static" /dev/txmem/shop/counter)" = 400 ]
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
	check "the manual's systemd-nspawn line shares a directory of regions" container
	check "the timer saves" timer
	check "the init script and an upgrade save afresh, even during a save" save_during_a_save
	finish systemctl poweroff
}
