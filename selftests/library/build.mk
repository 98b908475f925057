# SPDX-License-Identifier: GPL-2.0
#
# porting_test includes the very header that the guide prints.

$(BUILD)/guide/tm.h: docs/guide/explicit.md
	$(call step,SED) sed -n '\,^/\* tm\.h:,,/^```/{ /^```/!p }' $< >$@ && test -s $@

$(call objects,selftests/library/porting_test.c): $(BUILD)/guide/tm.h
$(call objects,selftests/library/porting_test.c): TXM_CFLAGS += -I$(BUILD)/guide
