# SPDX-License-Identifier: MIT

PROGRAMS += $(BUILD)/bin/txmem-scale
$(BUILD)/bin/txmem-scale: $(call objects,$(wildcard tools/scale/*.c)) $(BUILD)/libtxmem.a
	$(LINK)
