# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# What the host-side checks share: running one, printing its line, and the totals.

passed=0 failed=0

# verdict STATUS NAME OUTPUT: shows the last line of a pass, and the end of a failure.
verdict()
{
	if [ "$1" = 0 ]; then
		passed=$((passed + 1))
		echo "ok $2${3:+: ${3##*$'\n'}}"
	else
		failed=$((failed + 1))
		echo "not ok $2"
		tail -n 100 <<<"$3" | sed 's/^/# /'
		echo "# FAILED: $2"
	fi
}

# passes NAME COMMAND...: a function stops at its first error.
passes()
{
	local output status

	# In a condition, bash would ignore -e all the way down.
	set +e
	output=$(set -e && "${@:2}" 2>&1)
	status=$?
	set -e
	verdict $status "$1" "$output"
}

# fails NAME PATTERN COMMAND...: COMMAND must fail, and for the reason that PATTERN matches.
fails()
{
	local output reason

	if ! output=$("${@:3}" 2>&1) && reason=$(grep -aE -m 1 "$2" <<<"$output"); then
		verdict 0 "$1" "$reason"
	else
		verdict 1 "$1" "$output"$'\n'"expected a failure that matches: $2"
	fi
}

# Debian 12's sanitizers cannot cope with the address randomization of some newer kernels.
fixed_addresses()
{
	if setarch -R true 2>/dev/null; then
		setarch -R "$@"
	else
		"$@"
	fi
}

totals()
{
	echo "$passed passed, $failed failed"
	[ $failed = 0 ]
}
