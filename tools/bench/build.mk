# SPDX-License-Identifier: MIT

PROGRAMS += $(BUILD)/bin/txmem-bench
TEST_ALL_STEPS += check-bench

BENCH_SOURCES := $(filter-out %/kernel.c,$(wildcard tools/bench/*.c))
BENCH_MODEL := $(BUILD)/native/txmem-bench
BENCH_STRINGS := $(foreach op,get put,$(addprefix $(op)-,8 200 2k 20k 200k mix)) load
BENCH_SHORT := transfer read scan insert ordered queue get-200 get-2k put-200 put-2k load

$(call objects,$(BENCH_SOURCES)): | needs-bench
$(call objects,tools/bench/itm.c): TXM_CFLAGS += -fgnu-tm -Wno-clobbered
$(BUILD)/bin/txmem-bench $(BENCH_MODEL): LDLIBS += -llmdb -litm -Wl,--wrap=ioctl
$(BUILD)/bin/txmem-bench: $(call objects,$(BENCH_SOURCES) tools/bench/kernel.c) $(BUILD)/libtxmem.a
	$(LINK)

# The core as a kernel compiles it: no vector registers, and no assumptions about aliases.
MODEL_CFLAGS := -Itools/bench/model -Ikmod -Wno-unused-parameter -Wno-sign-compare \
	-fno-strict-aliasing -fno-tree-vectorize
LINT_CFLAGS += -Itools/bench/model -Ikmod
$(eval $(call variant,model,$(MODEL_CFLAGS)))

$(BENCH_MODEL): LDLIBS += -Wl,--wrap=close,--wrap=statfs64,--wrap=fstatfs64
$(BENCH_MODEL): $(call objects,$(BENCH_SOURCES)) \
		$(call objects,tools/bench/model/model.c $(wildcard kmod/core/*.c),model) \
		$(BUILD)/libtxmem.a
	$(LINK)

.PHONY: needs-bench bench bench-native bench-growth bench-linear bench-sharing check-bench
.PHONY: bench-instructions bench-python

needs-bench: needs-lib
	@$(call require,the benchmarks,lmdb.h:liblmdb-dev)

bench: programs ## measure txmem beside its peers and draw the charts; takes ARGS
	@tools/bench/run $(ARGS)

bench-instructions: ## count the instructions of short operations, beside LMDB and a mutex; takes ARGS
	@tools/vm --memory 2G --timeout 1800 --icount txmem-bench --instructions --procs 1 --rounds 3 \
		--ms 30 --peers txmem,txmem-explicit,txmem-batch,txmem-ring,lmdb,mutex \
		--workloads $$(echo $(BENCH_SHORT) | tr ' ' ,) $(ARGS)

bench-native: $(BENCH_MODEL) ## time the library over a model of the module, on this machine; takes ARGS
	@$< --procs 1,2 --workloads $$(echo transfer read $(BENCH_STRINGS) | tr ' ' ,) $(ARGS)

bench-growth: ## show that a step of growth costs what it adds
	@tools/vm --icount --memory 3G txmem-bench growth

bench-linear: ## show that time and memory are linear in the size of a transaction
	@tools/vm --icount txmem-bench linear

bench-sharing: ## measure readers beside writers, adds to one word and idle consumers
	@tools/vm txmem-bench sharing

bench-python: ## measure the cache from Python, beside Redis, LMDB and diskcache; takes ARGS and VM
	@tools/need redis-server python3-redis python3-hiredis python3-lmdb python3-diskcache
	@tools/vm --timeout 1800 --copy redis-server $(VM) python3 -u tools/bench/python_cache.py $(ARGS)

check-bench: $(BENCH_MODEL) ## run each benchmark briefly, for the checks of its results
	@tools/vm txmem-bench --rounds 1 --ms 20 --procs 2 >/dev/null
	@tools/vm txmem-bench --rounds 1 --ms 20 --workloads load >/dev/null
	@$< --rounds 1 --ms 20 --procs 1,2 >/dev/null
	@$(MAKE) -s bench-python ARGS='--only rates --keys 20 --rounds 1 --seconds 0 --procs 2' >/dev/null
