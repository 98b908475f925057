# SPDX-License-Identifier: GPL-2.0
#
# The history checker, as part of its two selftests and of `make torture`.

PACKAGES += libtraceevent-dev

HISTORY_SOURCES := $(filter-out %/soak.c,$(wildcard selftests/history/*.c))
HISTORY_PROGRAMS := history_test history_matrix_test soak

# $(call history_rules,DIRECTORY,VARIANT,LIBRARY)
define history_rules
$(HISTORY_PROGRAMS:%=$1/%): $(call objects,$(HISTORY_SOURCES),$2)
$(HISTORY_PROGRAMS:%=$1/%): LDLIBS += -l:libtraceevent.a

$1/soak: $(call objects,selftests/history/soak.c selftests/support/common.c,$2) $3
	$$(LINK)
endef

$(eval $(call history_rules,$(BUILD)/selftests,plain,$(BUILD)/libtxmem.a))
$(eval $(call history_rules,$(BUILD)/selftests-broken,broken,$(BUILD)/libtxmem-broken.a))

.PHONY: torture
torture: ## soak under the history checker; takes SECONDS or MINUTES, SEED, KERNELS and NODES
	@selftests/history/torture --kernels '$(KERNELS)' $(if $(SECONDS),--seconds '$(SECONDS)') \
		$(if $(MINUTES),--minutes '$(MINUTES)') $(if $(SEED),--seed '$(SEED)') \
		$(if $(NODES),--nodes '$(NODES)') $(if $(BROKEN),--broken '$(BROKEN)')
