# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # common.sh sets them
#
# The first boot: services run on the packages of the release that $system names, "first"
# or "last", which are then upgraded. The first release kept no regions.

units=/etc/systemd/system

install_release()
{
	install_headers
	cp /proof/ledger /usr/local/bin
	dpkg -i "/proof/$system"/*.deb
	is_active dev-txmem.mount
}

# "ledger" follows the manual, as far as the release lets it. "plain" names no txmem unit.
start_services()
{
	useradd -r -N ledger
	txmem create ledger 2M --max-size 64M --mode 660 --policy polka --lease 35ms
	chown ledger /dev/txmem/ledger
	mkdir /dev/txmem/sub
	txmem create /dev/txmem/sub/plain
	txmem create unkept
	sed s/txmem.service/dev-txmem.mount/ /proof/ledger.service >$units/ledger.service
	cat >$units/plain.service <<-END
		[Service]
		ExecStart=/usr/local/bin/ledger run /dev/txmem/sub/plain /var/lib/plain
		StateDirectory=plain
		[Install]
		WantedBy=multi-user.target
	END
	systemctl enable --now ledger plain
	is_counting ledger
	is_counting plain
}

upgrade()
{
	local before

	before=$(main_pid ledger)/$(main_pid plain)
	succeeds dpkg -i /proof/packages/*.deb
	said 'the loaded module stays'
	dkms status | tee /dev/stderr | grep -c . | grep -x 1
	dkms status | grep "txmem/$(</proof/version),.*: installed"
	eventually is_active txmem.service txmem-follow.service txmem-save.timer
	[ "$(main_pid ledger)/$(main_pid plain)" = "$before" ]
	is_counting ledger
	[ "$system" = last ] || not module_can_seal
	none_failed
	# The units have moved from /lib, which is a link to their new place.
	dpkg -L txmem-dkms | grep /systemd/system/ | xargs ls -d
	systemctl is-enabled dev-txmem.mount
}

keep()
{
	cp /proof/ledger.service $units
	systemctl daemon-reload
	txmem set ledger --keep
	txmem set /dev/txmem/sub/plain --keep
	describe ledger >/root/description
	[ "$(grep -c . /root/description)" = 8 ]
	is_counting ledger
}

# The new command must go on with the save that the released one has made.
save_continues()
{
	[ "$(txmem --version)" = "txmem $(</proof/version)" ]
	test -s "$store"/kept/*-ledger/dump
	touch /run/mark
	succeeds txmem save
	[ ! -s /run/said ]
	has_saved
	test -s "$store"/kept/*-ledger/previous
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
	check "the released packages install and mount" install_release
	check "a hardened service and a plain one run on them" start_services
	if [ "$system" = first ]; then
		check "an upgrade starts the keeping, and disturbs neither" upgrade
		check "regions of the released module can be marked as kept" keep
		check "python3-txmem works, on the released module too" \
			python3 /proof/packages/outside.py /usr/lib/python3/dist-packages
		finish systemctl reboot
	else
		check "the release keeps their regions" keep
		check "an upgrade disturbs neither" upgrade
		check "it has saved first, and later saves follow on" save_continues
		check "a writer that systemd will not stop is running" start_stray
		finish systemctl poweroff
	fi
}
