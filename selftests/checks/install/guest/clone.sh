# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034 # common.sh reads $programs
#
# A new system gets what `make install install-dkms` staged, and the manual's next steps.

programs=/proof/clone/programs

install_clone()
{
	install_headers
	tar -xf /proof/clone/root.tar -C / --no-overwrite-dir
	dkms install "txmem/$(</proof/version)"
	systemd-sysusers
	systemctl enable --now dev-txmem.mount
	eventually is_active txmem.service txmem-save.timer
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
