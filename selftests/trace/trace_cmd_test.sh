#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# trace-cmd records the events, and can print and filter all of them.
#
# suite: slow
# guest: --copy trace-cmd
# packages: trace-cmd

# shellcheck source=/dev/null
. ../kselftest/ktap_helpers.sh

work=$(mktemp -d)
trap 'trace-cmd reset >/dev/null 2>&1; txmem rm -f shop; rm -rf "$work"' EXIT

counter()
{
	txmem stat shop | awk -v name="$1" '$1 == name { print $2 }'
}

reported()
{
	grep -c "$1" "$work/report"
}

ktap_print_header
ktap_set_plan 6

txmem create shop --visible-after 0 --dispatch workers
# The buffers hold the whole run, so no recorder process has to keep up with it.
{
	trace-cmd start -b 4096 -e txmem -v -e txmem_access && hotspot 100 && trace-cmd stop &&
		trace-cmd extract -o "$work/trace.dat"
} >"$work/log" 2>&1
ktap_test_result record [ $? = 0 ]
trace-cmd report -i "$work/trace.dat" >"$work/report" 2>>"$work/log"

ktap_test_result every_format_parses [ "$(reported 'FAILED TO PARSE')" = 0 ]
ktap_test_result commits [ "$(reported ' txmem_commit: .* writes=2 .* label=sell$')" = 400 ]
ktap_test_result aborts [ "$(reported ' txmem_abort: .* found=commit .* offset=1024 ')" = \
	"$(counter aborts)" ]
ktap_test_result symbols [ "$(reported ' txmem_tag: .* action=\(taken\|claimed\) ')" = \
	"$(counter attempts)" ]

# trace-cmd 3.1 ignores a filter that follows -i.
trace-cmd report -F 'txmem_commit: label == "sell" && writes == 2' -i "$work/trace.dat" \
	>"$work/report" 2>>"$work/log"
ktap_test_result filter [ "$(reported ' txmem_')" = 400 ]

head -n 5 "$work/report" >>"$work/log"
[ "$KTAP_CNT_FAIL" = 0 ] || sed 's/^/# /' "$work/log"
ktap_finished
