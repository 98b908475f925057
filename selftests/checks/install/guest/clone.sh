# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034 # common.sh reads $programs
#
# A new system gets what `make install install-dkms` staged, and the manual's next steps.
# Its /usr/local is a filesystem of its own, which is slow to mount at the next boot.

programs=/proof/clone/programs

separate_usr_local()
{
	ln -s /dev/vdd /spare-disk
	mount /spare-disk /usr/local
	echo '/spare-disk /usr/local ext4 x-systemd.requires=slow-disk.service' >>/etc/fstab
	cat >/etc/systemd/system/slow-disk.service <<-END
		[Unit]
		DefaultDependencies=no
		After=systemd-sysusers.service
		RequiresMountsFor=/var/lib/txmem

		[Service]
		Type=oneshot
		RemainAfterExit=yes
		ExecStart=sleep 10
	END
}

install_clone()
{
	install_headers
	separate_usr_local
	tar -xf /proof/clone/root.tar -C / --no-overwrite-dir
	dkms install "txmem/$(</proof/version)"
	systemd-sysusers
	systemctl enable --now dev-txmem.mount
	eventually is_active txmem.service txmem-follow.service txmem-save.timer
}

restart()
{
	txmem set counter --keep
	systemctl restart dev-txmem.mount
	systemctl start txmem.service
	[ "$(as peer $programs/c-shared counter)" = 1200 ]
}

checks()
{
	check "DKMS installs the module, and systemd mounts it" install_clone
	check_access /usr/local/lib64
	check "a restart of the mount keeps a kept region" restart
	finish systemctl poweroff
}
