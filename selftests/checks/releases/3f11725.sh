# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034 # check reads the variables
#
# Release 1.0. check says what the variables mean.

static_tests=(compat fs grow mmap promises ring trace weak)
shared_tests=(access batch compose containers containers_queue heap library retry ring)
mixes=(share restore)
history=0

more_static_tests=(cli cli_maps)

relax cli_test.c 's/EXPECT_EQ(16, commands)/EXPECT_LE(16, commands)/' \
	'later releases have more commands'
relax cli_maps_test.c '/refuses(1, .*"list", "r", "q")/d' 'a queue can be listed since 1.1'
