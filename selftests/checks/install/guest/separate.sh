# SPDX-License-Identifier: MIT
# shellcheck shell=bash
#
# The boot after the installation from a clone, in which /usr/local comes late.

came_back()
{
	mountpoint /usr/local
	is_active dev-txmem.mount txmem.service txmem-save.timer
	none_failed
	[ "$(as peer /proof/clone/programs/c-static counter)" = 1400 ]
}

checks()
{
	check "the units wait for /usr/local, and load a kept region" came_back
	finish systemctl poweroff
}
