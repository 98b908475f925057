# SPDX-License-Identifier: MIT
#
# One panel for each workload. Takes the variables data, where and chart.

workloads = "transfer hot read insert insert-hot map ordered queue scan"
plain = "txmem lmdb mutex striped rwlock libitm"
peers = plain." txmem-batch txmem-ring"
colours = "#0b5cad #d1495b #555555 #999999 #b08900 #8e5ea2 #5aa9e6 #00a08a"

set terminal svg size 960,860 font "sans-serif,12" background "white" noenhanced
set output chart
set datafile separator tab
set multiplot layout 3,3 margins 0.07,0.98,0.13,0.92 spacing 0.07,0.08 \
	title "Operations a second against processes (".where.")"
set logscale x 2
set logscale y 10
set xrange [1:16]
set format y "%.0s%c"
set grid linecolor "#dddddd" linetype 1
set border 3
set tics nomirror

do for [workload in workloads] {
	set title workload
	if (workload eq "transfer") {
		set key at screen 0.5,0.045 center center vertical maxrows 2
	} else {
		unset key
	}
	plot for [i=1:words(workload eq "transfer" ? peers : plain)] \
		"< awk '$1 == \"".workload."\" && $2 == \"".word(peers, i)."\"' '".data."'" \
		using 3:4 with linespoints title word(peers, i) \
		linewidth (word(peers, i)[1:5] eq "txmem" ? 2.5 : 1.2) \
		pointtype 7 pointsize 0.4 linecolor rgb word(colours, i)
}
unset multiplot
