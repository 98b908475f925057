# SPDX-License-Identifier: MIT

PROGRAMS += $(BUILD)/bin/txmem-linear

$(BUILD)/bin/txmem-linear: $(call objects,tools/linear/main.c) $(BUILD)/libtxmem.a
	$(LINK)

.PHONY: bench-linear
bench-linear: ## show that time and memory are linear in the size of a transaction
	@tools/vm --icount txmem-linear
