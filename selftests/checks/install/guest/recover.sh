# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # common.sh sets them
#
# After the power cut, and with a damaged save; then a purge, and a new
# installation without headers.

before_boot()
{
	local save

	mount -o remount,rw /
	mount /dev/vdb "$store"
	for save in "$store"/kept/*-stray/dump; do
		printf damage | dd of="$save" bs=1 seek=40 conv=notrunc status=none
		sha256sum <"$save" >/root/damaged
		rm -f "${save%/*}/previous"
	done
	umount "$store"
	mount -o remount,ro /
}

previous_save_is_back()
{
	local found

	[ "$(ledger read bulk)" = "$(</root/bulk)" ]
	rm /dev/txmem/bulk
	is_counting ledger
	read -r found _ < <(tail -n 1 /var/lib/ledger/starts)
	[ "$found" -ge "$(</root/saved)" ]
	describe ledger | diff /root/description -
}

damage_is_loud()
{
	systemctl is-failed txmem-load.service
	logged txmem-load.service stray
	[ ! -e /dev/txmem/stray ]
	is_active txmem.service txmem-save.timer
}

damaged_save_stays()
{
	txmem create stray --keep
	touch /run/mark
	fails systemctl start txmem-save.service
	logged txmem-save.service 'stray.*set aside'
	has_saved
	cat "$store"/aside/*-stray/dump | sha256sum | diff /root/damaged -
	rm -r "$store"/aside/*-stray
	systemctl start txmem-save.service
}

purge()
{
	apt-get -y purge txmem-dkms txmem
}

purge_in_use()
{
	fails purge
	said 'txmem-dkms is not removed'
	said 'process [0-9]+ \(ledger\)'
	not grep 'Job failed' /run/said
	is_active dev-txmem.mount txmem.service ledger plain
	is_counting ledger
	dkms status | grep ': installed'
	command -v txmem
}

purge_idle()
{
	systemctl disable --now plain
	succeeds purge
	said 'the saved regions stay in /var/lib/txmem'
	not grep txmem /proc/modules
	not is_active txmem-hold.service
	dpkg --purge python3-txmem
	[ -z "$(find /etc /usr /var/lib/dkms -name '*txmem*' ! -name 'libtxmem*')" ]
}

install_without_headers()
{
	rm -r "$headers"
	succeeds dpkg -i /proof/packages/txmem{,-dkms}_*.deb
	said "apt install linux-headers-$(uname -r)"
	not grep 'Job failed' /run/said
	fails txmem create new
	said 'headers|dkms'
	not grep tools/vm /run/said
	fails systemctl start dev-txmem.mount
	logged txmem-module.service "apt install linux-headers-$(uname -r)"
}

# The hook is what the headers' package runs.
follow_advice()
{
	install_headers
	/etc/kernel/header_postinst.d/dkms "$(uname -r)"
	systemctl start dev-txmem.mount
	systemctl start ledger
	lost_nothing ledger
	describe ledger | diff /root/description -
}

checks()
{
	check "after the power cut, the previous save and the later commits are back" previous_save_is_back
	check "a damaged save fails a unit, and the keeping goes on" damage_is_loud
	check "it outlasts a new region of its name, and others are saved" damaged_save_stays
	check "a purge while in use names the user, and changes nothing" purge_in_use
	check "a purge keeps the saves, and says so" purge_idle
	check "an installation without headers says what to do" install_without_headers
	check "doing that brings back every commit" follow_advice
	check_access ''
	finish systemctl poweroff
}
