# SPDX-License-Identifier: MIT

PACKAGES += libjansson-dev libtraceevent-dev libtracefs-dev zlib1g-dev

# libtracefs's header includes libtraceevent's by its bare name.
CLI_CFLAGS := -isystem /usr/include/tracefs -isystem /usr/include/traceevent
LINT_CFLAGS += $(CLI_CFLAGS)

$(call objects,$(CLI_SOURCES)): TXM_CFLAGS += $(CLI_CFLAGS)
$(BUILD)/txmem: LDLIBS += -ltracefs -ltraceevent -ljansson -lz

.PHONY: lint-txmem-man
LINT_TARGETS += lint-txmem-man
lint-txmem-man:
	@tools/need mandoc && mandoc -Tlint -Wwarning man/txmem.1
