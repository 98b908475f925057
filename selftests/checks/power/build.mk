# SPDX-License-Identifier: GPL-2.0

CUTS ?= 100

TEST_ALL_STEPS += test-power
CI_SKIP += test-power
CI_EXTRA += test-power-short

$(BUILD)/power/disk: $(call objects,selftests/checks/power/disk.c)
	$(LINK)

$(BUILD)/power/workload: $(call objects,$(addprefix selftests/checks/power/,workload.c ledger.c)) \
	$(BUILD)/libtxmem.a
	$(LINK)

.PHONY: test-power test-power-short

test-power: ## cut a guest's power under writers, and see what comes back; takes CUTS
	@selftests/checks/power/check $(CUTS)

test-power-short:
	@selftests/checks/power/check 2
