# SPDX-License-Identifier: MIT

PACKAGES += libjansson-dev libtraceevent-dev libtracefs-dev zlib1g-dev

# libtracefs's header includes libtraceevent's by its bare name.
CLI_CFLAGS := -isystem /usr/include/tracefs -isystem /usr/include/traceevent
CLI_LIBS := -ltracefs -ltraceevent -ljansson -lz
LINT_CFLAGS += $(CLI_CFLAGS)

$(call objects,$(CLI_SOURCES)): TXM_CFLAGS += $(CLI_CFLAGS)
$(BUILD)/txmem: LDLIBS += $(CLI_LIBS)
