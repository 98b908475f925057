# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034 # the variables are for the stages
#
# What the stages share.

store=/var/lib/txmem
headers=/lib/modules/$(uname -r)/build
programs=/proof/packages/programs

# check TITLE COMMAND...: runs one test, which stops at its first error.
check()
{
	local start=$SECONDS status

	(set -ex && "${@:2}") &>/run/check.log
	status=$?
	if [ $status = 0 ]; then
		echo "ok - $1 # $((SECONDS - start)) s"
	else
		echo "not ok - $1"
		[ ! -d /run/systemd/system ] || journalctl -q -b -n 25 -o cat | sed 's/^/# journal: /'
		tail -n 50 /run/check.log | sed 's/^/# /'
	fi
}

# finish COMMAND...: ends the boot.
finish()
{
	echo "# done"
	"$@"
}

# Unlike "!", it stops a test.
not()
{
	! "$@"
}

eventually()
{
	local deadline=$((SECONDS + 120))

	until "$@"; do
		((SECONDS < deadline)) || return
		sleep 0.3
	done
}

# succeeds|fails COMMAND...: leaves its output for said.
succeeds()
{
	"$@" &>/run/said || { cat /run/said && return 1; }
}

fails()
{
	! "$@" &>/run/said || { cat /run/said && return 1; }
}

said()
{
	grep -E -- "$1" /run/said || { cat /run/said && return 1; }
}

logged()
{
	journalctl --sync
	journalctl -q -b -o cat -u "$1" | grep -E -- "$2"
}

is_active()
{
	local unit

	for unit; do
		systemctl -q is-active "$unit" || return
	done
}

none_failed()
{
	[ -z "$(systemctl --failed --no-legend)" ]
}

main_pid()
{
	systemctl show --value -p MainPID "$1"
}

# The headers' stand-in; see guest/kbuild.mk.
install_headers()
{
	mkdir -p "$headers/include"
	cp /proof/guest/kbuild.mk "$headers/Makefile"
}

# The module of the first release has no seals, and says so.
module_can_seal()
{
	txmem create probe
	txmem dump --seal probe /run/probe.txd
	set -- $?
	rm /dev/txmem/probe
	return "$1"
}

acknowledged()
{
	od -An -tu8 "/var/lib/$1/acknowledged" | tr -d ' '
}

counts_past()
{
	[ "$(acknowledged "$1")" -gt "$2" ]
}

# is_counting NAME: the ledger of that name acknowledges further commits.
is_counting()
{
	eventually test -s "/var/lib/$1/acknowledged"
	eventually counts_past "$1" "$(acknowledged "$1")"
}

# lost_nothing NAME: at its last start, the ledger found all that it had acknowledged.
lost_nothing()
{
	local found acknowledged

	is_counting "$1"
	read -r found acknowledged < <(tail -n 1 "/var/lib/$1/starts")
	[ "$acknowledged" -gt 0 ]
	[ "$found" = "$acknowledged" ]
}

# A whole run of 'txmem save' has taken the ledger since /run/mark was touched.
has_saved()
{
	[ -n "$(find $store/kept/*-ledger/info -newer /run/mark)" ]
}

# is_on_disk_past SECONDS
is_on_disk_past()
{
	[ "$(txmem stat --json ledger | sed 's/.*"saved_time":\([0-9]*\).*/\1/')" -gt "$1" ]
}

# With no such run, the ledger's commits so far reach the disk.
is_followed()
{
	touch /run/mark
	eventually is_on_disk_past "$(date +%s)"
	not has_saved
}

# Prints what a save must keep of a region, apart from its data.
describe()
{
	stat -c '%U %G %a %s' "/dev/txmem/$1"
	txmem stat "$1" | grep -E '^(size|max-size|root-size|policy|lease|turnaround|stripe)\b' |
		tr -s ' '
}

# After the reboot that follows the upgrade.
found_everything()
{
	lost_nothing ledger
	lost_nothing plain
	[ "$(cat /var/lib/{ledger,plain}/starts | wc -l)" = 4 ]
	describe ledger | diff /root/description -
	[ ! -e /dev/txmem/unkept ]
	module_can_seal
	none_failed
}

# as USER COMMAND...
as()
{
	setpriv --reuid "$1" --regid nogroup --init-groups "${@:2}"
}

# The checks of an installation by either route. $1 is its LIBDIR.
check_access()
{
	export LD_LIBRARY_PATH=$1
	useradd -N -G txmem member
	useradd -N -G txmem peer
	check "the mount belongs to the new group" \
		test "$(stat -c '%U %G %a' /dev/txmem)" = "root txmem 3770"
	check "members share a region from C and C++, shared and static" members_share
	check "others can neither open nor create a region" others_are_refused
}

members_share()
{
	local program sum=0

	umask 007
	for program in c-shared c-static c++-shared c++-static; do
		[ "$(as member "$programs/$program" counter)" = $((sum += 200)) ]
	done
	[ "$(as peer "$programs/c-shared" counter)" = 1000 ]
	fails as peer rm -f /dev/txmem/counter
	said 'not permitted'
	as peer txmem ls | grep counter
}

others_are_refused()
{
	# So that only the mount stands in the way.
	chmod 666 /dev/txmem/counter
	fails as nobody "$programs/c-shared" counter
	said 'permission denied'
	fails as nobody "$programs/c-shared" new
	said 'permission denied'
}
