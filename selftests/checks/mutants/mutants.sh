# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154 # common.sh sets $top
#
# A mutant is a patch in this folder that switches one mechanism off. The text
# above its diff says which, and has a line for each check that must then fail:
#
#   guest: TEST CASE          a selftest's case, as NAME or FIXTURE[.VARIANT].NAME
#   embedded: TEST CASE       the same on the embedded engine, which needs no guest
#   native: SCENARIO REASON   a scenario of checks/native, and a pattern for why
#   power: REASON             a pattern for why checks/power fails

mutants=$top/selftests/checks/mutants

all_mutants()
{
	basename -s .patch "$mutants"/*.patch
}

# catchers guest|embedded|native|power MUTANT: prints the rest of each such line.
catchers()
{
	sed -n "/^--- /q; s/^$1: //p" "$mutants/$2.patch"
}

# run_mutant MUTANT PROGRAM [ARG...]: builds and runs a mutant of a native program.
run_mutant()
{
	# shellcheck disable=SC2016 # that shell expands them
	fixed_addresses "$mutants/with" "$1" sh -c 'make -s -j"$(nproc)" "$0" && exec "$0" "$@"' \
		"build/native/$2" "${@:3}" </dev/null
}
