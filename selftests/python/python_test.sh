#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The Python package's tests, through pytest. Each "-t NAME" chooses one of them.
#
# guest: --kernel latest --copy python3 --copy selftests/python --copy tools/examples/django_site
# packages: python3-dev python3-pytest python3-hypothesis python3-django python3-greenlet gunicorn

names=$(echo "$*" | sed 's/^-[rt] //; s/ -[rt] / or /g')
# The copies have their places on the host, and the runner starts from the top of the tree.
cd "$(sed -n "s/^directory='\(.*\)' $/\1/p" /etc/job)/selftests/python" || exit
setsid python3 -B -m pytest -p no:terminal -p no:cacheprovider --assert=plain -k "$names" 3>&1 &
wait $!
status=$?
# A process that a failed case has left would keep the runner's pipe open.
kill -KILL -$! 2>/dev/null
exit $status
