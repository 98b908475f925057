# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # common.sh sets them
#
# The first boot: services run on the released packages, which are then upgraded.

units=/etc/systemd/system

install_release()
{
	install_headers
	dpkg -i /proof/release/*.deb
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
	eventually is_active txmem.service txmem-save.timer
	[ "$(main_pid ledger)/$(main_pid plain)" = "$before" ]
	is_counting ledger
	not module_is_current
	[ -z "$(systemctl --failed --no-legend)" ]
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

checks()
{
	check "the released packages install and mount" install_release
	check "a hardened service and a plain one run on them" start_services
	check "an upgrade starts the keeping, and disturbs neither" upgrade
	check "regions of the released module can be marked as kept" keep
	check "python3-txmem works, on the released module too" \
		python3 /proof/packages/outside.py /usr/lib/python3/dist-packages
	finish systemctl reboot
}
