# SPDX-License-Identifier: MIT
#
# Installation and Debian packages; docs/guide/install.md has the variables.

VERSION := $(shell sed -n 's/^PACKAGE_VERSION="\(.*\)"$$/\1/p' dkms.conf)

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
MANDIR ?= $(PREFIX)/share/man
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d
# DKMS looks here whatever the prefix is.
DKMSDIR ?= /usr/src

.PHONY: install uninstall install-lib uninstall-lib install-dkms uninstall-dkms installable deb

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

installable: lib $(BUILD)/txmem

# A command that cannot be built stops the installation before it has begun.
install-lib: lib $(if $(filter install,$(MAKECMDGOALS)),installable)

install: install-lib ## install the library, the command and their man pages under PREFIX
	install -D -m 755 -t "$(DESTDIR)$(BINDIR)" $(BUILD)/txmem
	tools/packaging/man-pages install "$(DESTDIR)$(MANDIR)" 1

install-lib: ## install the library alone, with its headers and man pages
	$(if $(filter-out /%,$(firstword $(PREFIX)) $(firstword $(LIBDIR))), \
		$(error PREFIX and LIBDIR must be absolute paths))
	install -D -m 644 -t "$(DESTDIR)$(LIBDIR)" $(BUILD)/libtxmem.a
	install -m 755 $(BUILD)/$(SONAME) "$(DESTDIR)$(LIBDIR)/$(REAL_NAME)"
	ln -sf $(REAL_NAME) "$(DESTDIR)$(LIBDIR)/$(SONAME)"
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/libtxmem.so"
	install -D -m 644 -t "$(DESTDIR)$(INCLUDEDIR)" lib/include/txmem.h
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
	rm -f "$(DESTDIR)$(BINDIR)/txmem"
	tools/packaging/man-pages uninstall "$(DESTDIR)$(MANDIR)" 1

uninstall-lib: ## remove what `make install-lib` put in place
	rm -f $(foreach file,libtxmem.a libtxmem.so $(SONAME) $(REAL_NAME) pkgconfig/txmem.pc, \
		"$(DESTDIR)$(LIBDIR)/$(file)")
	rm -f $(foreach file,txmem.h linux/txmem.h $(PUBLIC_HEADERS:lib/include/%=%), \
		"$(DESTDIR)$(INCLUDEDIR)/$(file)")
	[ ! -d "$(DESTDIR)$(INCLUDEDIR)/txmem" ] || \
		rmdir --ignore-fail-on-non-empty "$(DESTDIR)$(INCLUDEDIR)/txmem"
	tools/packaging/man-pages uninstall "$(DESTDIR)$(MANDIR)" 37
	@$(LDCONFIG)

install-dkms: ## install the module's source for DKMS, the mount unit and the group
	@for file in $(MODULE_SOURCES); do \
		install -D -m 644 $$file "$(MODULE_DEST)/$$file" || exit; \
	done
	install -D -m 644 -t "$(DESTDIR)$(UNITDIR)" tools/packaging/dev-txmem.mount
	install -D -m 644 tools/packaging/txmem.sysusers "$(DESTDIR)$(SYSUSERSDIR)/txmem.conf"
	@echo 'Next: dkms install txmem/$(VERSION) && systemd-sysusers &&' \
		'systemctl enable --now dev-txmem.mount'

uninstall-dkms: ## remove what `make install-dkms` put in place
	rm -rf "$(MODULE_DEST)"
	rm -f "$(DESTDIR)$(UNITDIR)/dev-txmem.mount" "$(DESTDIR)$(SYSUSERSDIR)/txmem.conf"

deb: ## build the Debian packages
	@tools/packaging/build-debs
