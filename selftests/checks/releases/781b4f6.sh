# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034 # check reads the variables
#
# Release 1.1.0. check says what the variables mean.

static_tests=(cli_caches cli_queues)
shared_tests=(add cache explicit layout sealed)
python_tests='values_test or sharing_test or django_test and not example_site'
mixes=(share restore caches holds)
history=262144

more_static_tests=(cli cli_maps compat dump_replace dump_stream fs grow keep mmap promises ring
	seal spans trace weak)
more_shared_tests=(access batch bulk cache_room compose containers containers_queue data fds
	growth heap heap_usage library retry returned ring snapshot turn)

relax cli_test.c 's/EXPECT_EQ(21, commands)/EXPECT_LE(21, commands)/' \
	'later releases have more commands'
relax values_test.py 's/gc\.collect()$/&; sys._clear_type_cache()/' \
	"it counts Python's cache of method names as a leak, unless earlier tests have filled that"
relax values_test.py 's/in \[None, True, 1\.5, 2\*\*63,/in [2**63,/' \
	"None, booleans and floats no longer need a serializer"
relax values_test.py '/(TypeError, "pickle", lambda r: pickle\.dumps/d' \
	"a container can now be pickled"
relax keep_test.c 's/EXPECT_EQ(3, entries_in(KEPT "1-a"))/EXPECT_LE(3, entries_in(KEPT "1-a"))/' \
	"a save has its journal's lock file too"
