# SPDX-License-Identifier: MIT
# shellcheck shell=bash
#
# Chooses a kernel by the names of an archive's packages. An archive is often in
# mid-upload, and its meta-packages can name headers that it has already dropped.

# newest_release SERIES [-rt]: reads package names, and prints the newest release
# up to that series that has all its packages.
newest_release()
{
	awk -v ceiling="$1" -v flavour="${2-}" '
		function has(name) { return ("linux-" name) in have }
		{ have[$1] }
		END {
			split(ceiling, most, ".")
			for (name in have) {
				if (name !~ "^linux-headers-[0-9.]+([+]deb|-)[0-9]+-common" flavour "$")
					continue
				release = substr(name, 15)
				sub(/-common.*/, "", release)
				split(release, part, /[.+]/)
				if (part[1] * 1000 + part[2] > most[1] * 1000 + most[2])
					continue
				kernel = release flavour "-amd64"
				if (has("headers-" kernel) &&
				    (has("kbuild-" release) || has("kbuild-" part[1] "." part[2])) &&
				    (has("binary-unsigned-" kernel) || has("image-" kernel "-unsigned")))
					print release
			}
		}' | sort -V | tail -n 1 | grep .
}
