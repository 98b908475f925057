# SPDX-License-Identifier: GPL-2.0
#
# Counts the test cases in the output of one run of the kselftest runner, which
# nests each program's TAP behind "# ". Prints "pass" for each case that passed
# and "fail WHAT" for each that did not, whatever the reason.
#
# Variables: programs, the number of programs due; status, the run's exit status.

function fail(what)
{
	print "fail " what
	failures++
}

function close_program(result,    n)
{
	if (planned <= 0)
		fail(program ": no plan, or no case in it")
	else if (seen > planned)
		fail(program ": more results than planned")
	for (n = seen + 1; n <= planned; n++)
		fail(program ": case " n " gave no result")
	if (failures == failures_before && (result !~ /^ok / || result ~ /# SKIP/))
		fail(program ": " result)
	program = ""
	programs--
}

program == "" && /^# selftests: / {
	program = $NF
	planned = seen = 0
	reason = ""
	failures_before = failures
}

program == "" {
	next
}

/^# 1\.\.[0-9]+/ {
	planned = substr($2, 4) + 0
}

/^# # +RUN / {
	reason = ""
	next
}

# A case says why it fails before it says that it has.
/^# # / && !/^# # +(OK|FAIL) / && split(reason, lines, " [|] ") < 3 {
	reason = reason " | " substr($0, 5, 200)
}

/^# (not )?ok( |$)/ {
	seen++
	if ($2 == "ok" && toupper($0) !~ /# *(SKIP|TODO|XPASS)/)
		print "pass"
	else
		fail(program ": " substr($0, 3) reason)
	reason = ""
}

/^(not )?ok [0-9]+ selftests: / {
	close_program($0)
}

END {
	if (program != "")
		close_program("did not finish")
	for (; programs > 0; programs--)
		fail("a program did not run")
	if (status != 0)
		fail("the run ended with status " status)
}
