# SPDX-License-Identifier: MIT

PACKAGES += libjansson-dev libtraceevent-dev libtracefs-dev zlib1g-dev

# libtracefs's header includes libtraceevent's by its bare name.
CLI_CFLAGS := -isystem /usr/include/tracefs -isystem /usr/include/traceevent
CLI_LIBS := -ltracefs -ltraceevent -ljansson -lz
LINT_CFLAGS += $(CLI_CFLAGS)

$(call objects,$(CLI_SOURCES)): TXM_CFLAGS += $(CLI_CFLAGS)
$(BUILD)/txmem: LDLIBS += $(CLI_LIBS)

.PHONY: lint-txmem-man
LINT_TARGETS += lint-txmem-man
lint-txmem-man:
	@tools/need mandoc && mandoc -Tlint -Wwarning man/txmem.1

# The command's tests read its JSON, and call the dump reader directly.
CLI_TESTS := cli_test cli_maps_test cli_contention_test dump_test
$(foreach dir,selftests selftests-broken,$(CLI_TESTS:%=$(BUILD)/$(dir)/%)): LDLIBS += -ljansson -lz
$(BUILD)/selftests/dump_test $(BUILD)/selftests-broken/dump_test: \
	$(call objects,tools/cli/dumpfile.c)

$(CLI_TESTS:%=$(BUILD)/selftests-broken/%): | $(BUILD)/bin/txmem-broken
$(BUILD)/bin/txmem-broken: LDLIBS += $(CLI_LIBS)
$(BUILD)/bin/txmem-broken: $(call objects,$(CLI_SOURCES)) $(BUILD)/libtxmem-broken.a
	$(LINK)
