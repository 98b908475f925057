# SPDX-License-Identifier: GPL-2.0

PROGRAMS += $(BUILD)/bin/struct_client

$(BUILD)/bin/struct_client: $(call objects,selftests/python/struct_client.c) $(BUILD)/libtxmem.a
	$(LINK)
