# SPDX-License-Identifier: MIT

PROGRAMS += $(BUILD)/bin/txmem-bench
TEST_ALL_STEPS += check-bench

$(call objects,$(wildcard tools/bench/*.c)): | needs-bench
$(call objects,tools/bench/itm.c): TXM_CFLAGS += -fgnu-tm -Wno-clobbered
$(BUILD)/bin/txmem-bench: LDLIBS += -llmdb -litm -Wl,--wrap=ioctl
$(BUILD)/bin/txmem-bench: $(call objects,$(wildcard tools/bench/*.c)) $(BUILD)/libtxmem.a
	$(LINK)

.PHONY: needs-bench bench bench-linear check-bench

needs-bench: needs-lib
	@$(call require,the benchmarks,lmdb.h:liblmdb-dev)

bench: programs ## measure txmem beside its peers and draw the charts; takes ARGS
	@tools/bench/run $(ARGS)

bench-linear: ## show that time and memory are linear in the size of a transaction
	@tools/vm --icount txmem-bench linear

check-bench: ## run each benchmark briefly, for the checks of its results
	@tools/vm txmem-bench --rounds 1 --ms 20 --procs 2 >/dev/null
