# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # tools/vm sets $root
#
# The guest's root filesystem, staged in the directory $root. A host file has
# the same path in the guest, and programs bring along what they need to run.

busybox=/bin/busybox

image_create()
{
	mkdir -p "$root"/{bin,dev,etc,lib/drivers,proc,root,run,sys,tmp,usr/bin,usr/local/bin}
	chmod 1777 "$root/tmp"
	cp $busybox "$root/bin/"
	$busybox --install -s "$root/bin"
	# The links point to where the host keeps busybox, which may be either.
	ln -s /bin/busybox "$root/usr/bin/busybox"
	ln -s /bin/busybox "$root/usr/bin/env"
	install -m 755 "$top/tools/guest/init" "$root/init"
	: >"$root/etc/stdin"

	cat >"$root/etc/fstab" <<-END
		sysfs /sys sysfs defaults
		cgroup2 /sys/fs/cgroup cgroup2 defaults
		debugfs /sys/kernel/debug debugfs defaults
		tracefs /sys/kernel/tracing tracefs defaults
		devpts /dev/pts devpts defaults
		tmpfs /dev/shm tmpfs defaults
	END
	cat >"$root/etc/passwd" <<-END
		root:x:0:0::/root:/bin/sh
		nobody:x:65534:65534::/tmp:/bin/sh
	END
	printf '%s\n' root:x:0: nogroup:x:65534: >"$root/etc/group"

	# The C library loads this one by itself, to cancel or end a thread.
	image_add_file /lib/x86_64-linux-gnu/libgcc_s.so.1
}

# image_add_file PATH: copies one file, unless the guest has its own.
image_add_file()
{
	[ -e "$root$1" ] || [ -L "$root$1" ] || [ ! -e "$1" ] || install -D "$1" "$root$1"
}

# image_add_runtime FILE...: copies the interpreters and libraries of programs.
image_add_runtime()
{
	local file interpreter argument

	[ $# -gt 0 ] || return 0
	for file; do
		read -r -n 2 interpreter <"$file" || true
		[ "$interpreter" = '#!' ] || continue
		read -r interpreter argument _ < <(head -n 1 "$file" | cut -c 3-)
		[ "$interpreter" != /usr/bin/env ] || interpreter=$(type -P "$argument") || continue
		[ ! -L "$root/bin/${interpreter##*/}" ] || [ "${interpreter%/*}" != /bin ] || continue
		image_add_file "$interpreter"
		set -- "$@" "$interpreter"
	done
	while read -r file; do
		image_add_file "$file"
	done < <(ldd "$@" 2>/dev/null | sed -n 's|^\t\(.* => \)\?\(/.*\) (0x.*|\2|p' | sort -u)
}

# image_add PATH: copies a file or a directory, given by its absolute path.
image_add()
{
	local programs

	case $1/ in
	// | /dev/* | /proc/* | /sys/*) die "cannot copy $1: the guest has its own" ;;
	esac
	mkdir -p "$root${1%/*}"
	cp -rLT --remove-destination --preserve=mode "$1" "$root$1"
	mapfile -d '' programs < <(find -L "$1" -type f -executable -print0)
	image_add_runtime "${programs[@]}"
}

# image_add_commands FILE...: copies programs to the front of the guest's PATH.
image_add_commands()
{
	[ $# -gt 0 ] || return 0
	install -t "$root/usr/local/bin" "$@"
	image_add_runtime "$@"
}

# Adds the modules that the channels need, and that further CPUs do.
image_add_drivers()
{
	local file

	find "$kernel_dir/drivers" -name '*.ko' -exec cp -t "$root/lib/drivers" {} +
	# The debug kernel has no jump labels to patch, and no kprobes.
	[[ $cpus -gt 1 && $kernel != debug ]] || return 0
	file=$("$top/tools/guest/module" --repatch "$kernel-repatch" "$kernel_dir/build") ||
		die "tools/guest/repatch does not build"
	cp "$file" "$root/repatch.ko"
}

# Prints each argument, quoted for the guest's shell.
quoted()
{
	local word

	for word; do
		printf "'%s' " "${word//\'/\'\\\'\'}"
	done
}

# image_set_job DIRECTORY MODULE-PARAMETERS [PROGRAM [ARG...]]: tells init what to do.
image_set_job()
{
	{
		echo "channels=$(quoted "${channels[*]}")"
		echo "directory=$(quoted "$1")"
		echo "module_args=$(quoted "$2")"
		echo "set -- $(quoted "${@:3}")"
	} >"$root/etc/job"
}

# image_pack FILE: writes the initramfs, uncompressed for speed.
image_pack()
{
	(cd "$root" && find . -print0 | cpio --quiet -0 -o -H newc -R 0:0 -C 65536) >"$1"
}
