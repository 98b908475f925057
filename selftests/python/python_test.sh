#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The Python package's tests, through pytest. Each "-t NAME" chooses one of them.
# Natively, $TEST_PYTHON and $TEST_PACKAGE name another interpreter and the package for it.
#
# engines: module embedded
# guest: --kernel latest --copy python3 --copy selftests/python --copy tools/examples/django_site --copy docs/guide/recipes.md --copy docs/guide/blobs.md
# packages: python3-dev python3-pytest python3-hypothesis python3-django python3-greenlet gunicorn
# packages: python3-eventlet python3-gevent python3-numpy

names=$(echo "$*" | sed 's/^-[rt] //; s/ -[rt] / or /g')
# What pytest has captured is lost if a sanitizer ends it.
reports=$(mktemp -d) || exit
python=python3 preload=
if [ -n "$TXMEM_TOP" ]; then
	top=$TXMEM_TOP python=${TEST_PYTHON:-/usr/bin/python3}
	export PYTHONPATH="${TEST_PACKAGE:-$TXMEM_BUILD/python}"
	# ASan must be the program's first library, and find C++'s at once for greenlet's sake.
	preload=$(ldd "$PYTHONPATH/txmem/_txmem.so" | awk '/libasan/ { print $3, "libstdc++.so.6" }')
	# greenlet copies stacks, so ASan's red zones must lie elsewhere.
	ASAN_OPTIONS=$ASAN_OPTIONS:detect_stack_use_after_return=1:log_path=$reports/asan
	UBSAN_OPTIONS=$UBSAN_OPTIONS:log_path=$reports/ubsan
else
	# The copies have their places on the host, and the runner starts from the top of the tree.
	top=$(sed -n "s/^directory='\(.*\)' $/\1/p" /etc/job)
fi
cd "$top/selftests/python" || exit
LD_PRELOAD=$preload PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 setsid "$python" -B -m pytest -p no:terminal \
	-p no:cacheprovider --assert=plain -k "$names" 3>&1 &
wait $!
status=$?
# A process that a failed case has left would keep the runner's pipe open.
kill -KILL -$! 2>/dev/null
find "$reports" -type f -exec sed 's/^/# /' {} + | grep '' && status=1
rm -r "$reports"
exit $status
