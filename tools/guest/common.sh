# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034 # the variables are for those who source this
#
# What the host's scripts share: the places of the tree, the build directory
# and the cache, and how to change them while other callers are running.

set -euo pipefail

top=$(realpath "${BASH_SOURCE[0]%/*}/../..")
build=$(cd "$top" && realpath -ms "${BUILD:-build}")
cache=$(realpath -m "${TXMEM_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/txmem}")

# The names of the guest kernels; tools/guest/kernel describes them.
kernel_names='latest|rt|debug|[0-9]+\.[0-9]+'
apt_options=()

# The makes started from here are not part of a make that may have started us.
unset MAKEFLAGS MFLAGS MAKELEVEL

say()
{
	echo "${0##*/}: $*" >&2
}

die()
{
	say "$@"
	exit "${failure_status:-1}"
}

need()
{
	"$top/tools/need" "$@"
}

# Some cloud machines have a /dev/kvm with no help from the CPU behind it. That
# one runs only kernels that were built for it, and stops ours as they boot.
has_kvm()
{
	[ -z "${TXMEM_NO_KVM-}" ] && [ -r /dev/kvm ] && [ -w /dev/kvm ] &&
		grep -qwE 'vmx|svm' /proc/cpuinfo
}

# Prints the comment at the head of the running script.
usage()
{
	sed -n '4,/^[^#]/s/^# \?//p' "$0"
}

# locked FILE COMMAND...: runs COMMAND in a subshell that holds FILE's lock.
locked()
(
	mkdir -p "${1%/*}"
	exec 8>>"$1"
	flock 8
	"${@:2}"
)

# Runs make for a test or a guest, one caller at a time for each build directory.
project_make()
{
	locked "$build/.lock" \
		make -s --no-print-directory -C "$top" -j"$(nproc)" BUILD="$build" TESTING=yes "$@"
}

# cached NAME COMMAND...: makes sure that $cache/NAME exists. COMMAND fills its
# working directory, which takes that name once it is complete.
cached()
{
	[ -d "$cache/$1" ] || locked "$cache/$1.lock" fill_cache "$@"
}

fill_cache()
{
	local entry=$cache/$1

	[ ! -d "$entry" ] || return 0
	rm -rf "$entry.part"
	mkdir "$entry.part"
	cd "$entry.part"
	"${@:2}" >&2
	mv -T "$entry.part" "$entry"
}

# package_field PACKAGE FIELD: prints a field of the version that apt would pick.
package_field()
{
	local show=(apt-cache "${apt_options[@]}" show --no-all-versions "$1")

	"${show[@]}" >/dev/null 2>&1 || need --lists
	"${show[@]}" | sed -n "s/^$2: //p" | grep . ||
		die "apt does not know $1; Debian 12 with its security updates has it"
}

# dependencies PACKAGE REGEX: prints the matching packages that PACKAGE needs.
dependencies()
{
	package_field "$1" Depends | tr ',' '\n' | awk '{ print $1 }' | grep -E "$2"
}

# unpack PACKAGE...: unpacks into ./root. It installs nothing.
unpack()
{
	local deb download=(apt-get "${apt_options[@]}" -qq -o APT::Sandbox::User=root download "$@")

	say "downloading $* into $cache"
	"${download[@]}" || { need --lists && "${download[@]}"; }
	for deb in *.deb; do
		dpkg-deb -x "$deb" root
		rm "$deb"
	done
}

# fetch_commit COMMIT: makes sure that the repository has it.
fetch_commit()
{
	if [ "$(git -C "$top" rev-parse --is-shallow-repository)" = true ]; then
		git -C "$top" cat-file -e "$1" 2>/dev/null || git -C "$top" fetch -q --unshallow
	fi
	git -C "$top" cat-file -e "$1" || die "commit $1 is missing; this needs a clone with its history"
}
