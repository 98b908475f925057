# SPDX-License-Identifier: MIT
#
# Installation and Debian packages; docs/guide/install.md has the variables.

VERSION := $(shell sed -n 's/^PACKAGE_VERSION="\(.*\)"$$/\1/p' dkms.conf)

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
LIBEXECDIR ?= $(PREFIX)/libexec
INCLUDEDIR ?= $(PREFIX)/include
MANDIR ?= $(PREFIX)/share/man
# systemd reads its units before it mounts a /usr/local that is a filesystem of its own.
mount_of = $(shell findmnt -n -o TARGET -T "$(DESTDIR)$1" 2>/dev/null)
MOUNTED_LATE = $(and $(filter /usr/local,$(PREFIX)), \
	$(filter-out $(call mount_of,/usr),$(call mount_of,/usr/local)))
UNITDIR ?= $(if $(MOUNTED_LATE),/etc,$(PREFIX)/lib)/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d
# DKMS looks here whatever the prefix is.
DKMSDIR ?= /usr/src

.PHONY: install uninstall install-lib uninstall-lib install-dkms uninstall-dkms
.PHONY: install-init uninstall-init installable deb

REAL_NAME := libtxmem.so.$(VERSION)
PUBLIC_HEADERS := $(wildcard lib/include/txmem/*.h lib/include/txmem/*.hpp)
MODULE_SOURCES := dkms.conf Kbuild $(wildcard uapi/linux/*.h kmod/*.[ch] kmod/*/*.[ch] kmod/*/*/*.[ch])
MODULE_DEST = $(DESTDIR)$(DKMSDIR)/txmem-$(VERSION)

# pkg-config can move a tree whose directories are given relative to its prefix.
under_prefix = $(patsubst $(PREFIX)/%,$${prefix}/%,$1)
# Only root can refresh the linker's cache, a staged tree is not in it, and musl has none.
LDCONFIG = $(if $(DESTDIR),,[ "$$(id -u)" != 0 ] || [ ! -e /etc/ld.so.cache ] || \
	PATH="$$PATH:/sbin" ldconfig)
PC_FILE = $(DESTDIR)$(LIBDIR)/pkgconfig/txmem.pc

UNITS := $(notdir $(wildcard tools/packaging/systemd/txmem*))
DROP_IN = $(DESTDIR)$(UNITDIR)/dev-txmem.mount.d

# $(call configure,MODE,SOURCE,DESTINATION) installs a file that names our programs.
configure = sed 's|@BINDIR@|$(BINDIR)|; s|@LIBEXECDIR@|$(LIBEXECDIR)|' tools/packaging/$2 | \
	install -D -m $1 /dev/stdin "$3"
remove_if_empty = [ ! -d "$1" ] || rmdir --ignore-fail-on-non-empty "$1"

installable: lib $(BUILD)/txmem

# A command that cannot be built stops the installation before it has begun.
install-lib: lib $(if $(filter install,$(MAKECMDGOALS)),installable)

install: install-lib ## install the library, the command and the units that keep regions
	install -D -m 755 -t "$(DESTDIR)$(BINDIR)" $(BUILD)/txmem
	tools/packaging/man-pages install "$(DESTDIR)$(MANDIR)" 1
	install -D -m 755 -t "$(DESTDIR)$(LIBEXECDIR)/txmem" tools/packaging/module
	install -D -m 644 -t "$(DROP_IN)" tools/packaging/systemd/keep.conf
	for unit in $(UNITS); do \
		$(call configure,644,systemd/$$unit,$(DESTDIR)$(UNITDIR)/$$unit) || exit; \
	done

install-lib: ## install the library alone, with its headers and man pages
	$(if $(filter-out /%,$(firstword $(PREFIX)) $(firstword $(LIBDIR))), \
		$(error PREFIX and LIBDIR must be absolute paths))
	install -D -m 644 -t "$(DESTDIR)$(LIBDIR)" $(BUILD)/libtxmem.a
	install -m 755 $(BUILD)/$(SONAME) "$(DESTDIR)$(LIBDIR)/$(REAL_NAME)"
	ln -sf $(REAL_NAME) "$(DESTDIR)$(LIBDIR)/$(SONAME)"
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/libtxmem.so"
	install -D -m 644 -t "$(DESTDIR)$(INCLUDEDIR)" lib/include/txmem.h lib/include/txmem.hpp
	install -D -m 644 -t "$(DESTDIR)$(INCLUDEDIR)/txmem" $(PUBLIC_HEADERS)
	install -D -m 644 -t "$(DESTDIR)$(INCLUDEDIR)/linux" uapi/linux/txmem.h
	install -d "$(DESTDIR)$(LIBDIR)/pkgconfig"
	sed -e 's|@PREFIX@|$(PREFIX)|; s|@VERSION@|$(VERSION)|' \
	    -e 's|@LIBDIR@|$(call under_prefix,$(LIBDIR))|' \
	    -e 's|@INCLUDEDIR@|$(call under_prefix,$(INCLUDEDIR))|' \
		tools/packaging/txmem.pc.in >"$(PC_FILE)"
	chmod 644 "$(PC_FILE)"
	tools/packaging/man-pages install "$(DESTDIR)$(MANDIR)" 37
	@$(LDCONFIG)

uninstall: uninstall-lib ## remove what `make install` put in place
	rm -f "$(DESTDIR)$(BINDIR)/txmem" "$(DESTDIR)$(LIBEXECDIR)/txmem/module"
	rm -f $(foreach unit,$(UNITS),"$(DESTDIR)$(UNITDIR)/$(unit)") "$(DROP_IN)/keep.conf"
	$(call remove_if_empty,$(DESTDIR)$(LIBEXECDIR)/txmem)
	$(call remove_if_empty,$(DROP_IN))
	tools/packaging/man-pages uninstall "$(DESTDIR)$(MANDIR)" 1

uninstall-lib: ## remove what `make install-lib` put in place
	rm -f $(foreach file,libtxmem.a libtxmem.so $(SONAME) $(REAL_NAME) pkgconfig/txmem.pc, \
		"$(DESTDIR)$(LIBDIR)/$(file)")
	rm -f $(foreach file,txmem.h txmem.hpp linux/txmem.h $(PUBLIC_HEADERS:lib/include/%=%), \
		"$(DESTDIR)$(INCLUDEDIR)/$(file)")
	$(call remove_if_empty,$(DESTDIR)$(INCLUDEDIR)/txmem)
	tools/packaging/man-pages uninstall "$(DESTDIR)$(MANDIR)" 37
	@$(LDCONFIG)

install-dkms: ## install the module's source for DKMS, the mount unit and the group
	@for file in $(MODULE_SOURCES); do \
		install -D -m 644 $$file "$(MODULE_DEST)/$$file" || exit; \
	done
	install -D -m 644 -t "$(DESTDIR)$(UNITDIR)" tools/packaging/systemd/dev-txmem.mount
	install -D -m 644 tools/packaging/txmem.sysusers "$(DESTDIR)$(SYSUSERSDIR)/txmem.conf"
	@echo 'Next: dkms install txmem/$(VERSION) && systemd-sysusers &&' \
		'systemctl enable --now dev-txmem.mount'

uninstall-dkms: ## remove what `make install-dkms` put in place
	rm -rf "$(MODULE_DEST)"
	rm -f "$(DESTDIR)$(UNITDIR)/dev-txmem.mount" "$(DESTDIR)$(SYSUSERSDIR)/txmem.conf"

install-init: ## install the init script and the cron job, for a system without systemd
	$(call configure,755,txmem.init,$(DESTDIR)/etc/init.d/txmem)
	install -D -m 644 tools/packaging/txmem.cron "$(DESTDIR)/etc/cron.d/txmem"

uninstall-init: ## remove what `make install-init` put in place
	rm -f "$(DESTDIR)/etc/init.d/txmem" "$(DESTDIR)/etc/cron.d/txmem"

deb: ## build the Debian packages
	@tools/packaging/build-debs
