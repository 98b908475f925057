# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # tools/vm sets the variables
#
# Debian's Python in the guest, if the job is python3 or the copies have it. Its thousands of
# files are not staged. They make a second archive, which keeps the times of their bytecode.

python=/usr/bin/python3

# Copies the script, which is the first argument that is neither an option nor after -c or -m.
python_add_script()
{
	local argument

	for argument in "${job[@]:1}"; do
		case $argument in
		-c | -m | -) return ;;
		-*) ;;
		*) [ ! -f "$argument" ] || { image_add "$(realpath -s -- "$argument")" && return; } ;;
		esac
	done
}

python_add()
{
	local site=$root/usr/lib/python3/dist-packages binaries

	[[ ${job[0]-} == python3 || ${job[0]-} == "$python" || " ${copies[*]} " == *" python3 "* ]] ||
		return 0
	project_make python >&2 || die "the Python package does not build"
	[ "${job[0]-}" != python3 ] || job[0]=$python
	[ "${job[0]-}" != $python ] || python_add_script
	$python -I "$top/tools/guest/python_files.py" "$root" "${job[*]}" >"$run/python-files" ||
		die "cannot list Python's files"
	mkdir -p "$site"
	cp -rLp "$build/python/txmem" "$site"
	image_add_file $python
	mapfile -t binaries < <(grep '\.so$' "$run/python-files")
	image_add_runtime $python "${binaries[@]}"
}

# python_pack FILE: appends to the initramfs.
python_pack()
{
	[ ! -e "$run/python-files" ] ||
		cut -c 2- "$run/python-files" | (cd / && cpio --quiet -o -L -H newc -R 0:0) >>"$1"
}
