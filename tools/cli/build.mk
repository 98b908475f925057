# SPDX-License-Identifier: MIT

PKG_CONFIG ?= pkg-config

# libtracefs's header includes libtraceevent's by its bare name.
CLI_CFLAGS := $(patsubst -I%,-isystem %,$(or \
	$(strip $(shell $(PKG_CONFIG) --cflags libtracefs libtraceevent 2>/dev/null)), \
	-I/usr/include/tracefs -I/usr/include/traceevent))
CLI_CFLAGS += -DTXMEM_VERSION=$(shell sed -n 's/^PACKAGE_VERSION="\(.*\)"/\1/p' dkms.conf)
CLI_LIBS := -ltracefs -ltraceevent -ljansson
LINT_CFLAGS += $(CLI_CFLAGS)

$(call objects,$(CLI_SOURCES)): TXM_CFLAGS += $(CLI_CFLAGS)
$(call objects,$(CLI_SOURCES)): | needs-command
$(call objects,tools/cli/main.c): dkms.conf
$(BUILD)/txmem: LDLIBS += $(CLI_LIBS)

.PHONY: needs-command
needs-command: needs-lib
	@$(call require,the txmem command,jansson.h:libjansson-dev \
		event-parse.h:libtraceevent-dev tracefs.h:libtracefs-dev,$(CLI_CFLAGS))
