# SPDX-License-Identifier: GPL-2.0
#
# The history checker, as part of its two selftests and of `make torture`.

HISTORY_SOURCES := $(filter-out %/soak.c %_test.c,$(wildcard selftests/history/*.c))
HISTORY_PROGRAMS := history_test history_matrix_test soak

$(call test_programs,$(HISTORY_PROGRAMS)): $(call objects,$(HISTORY_SOURCES))
$(call test_programs,$(HISTORY_PROGRAMS)): LDLIBS += -l:libtraceevent.a

$(BUILD)/selftests/soak: $(call objects,selftests/history/soak.c selftests/support/common.c) \
		$(BUILD)/libtxmem.a
	$(LINK)

.PHONY: torture
torture: ## soak under the history checker; takes SECONDS or MINUTES, KILLS, TRANSACTIONS, SEED, KERNELS, NODES and JOBS
	@$(IN_MUTANT) selftests/history/torture --kernels '$(KERNELS)' \
		$(if $(SECONDS),--seconds '$(SECONDS)') $(if $(MINUTES),--minutes '$(MINUTES)') \
		$(if $(KILLS),--kills '$(KILLS)') $(if $(TRANSACTIONS),--transactions '$(TRANSACTIONS)') \
		$(if $(SEED),--seed '$(SEED)') $(if $(NODES),--nodes '$(NODES)') \
		$(if $(JOBS),--jobs '$(JOBS)')
