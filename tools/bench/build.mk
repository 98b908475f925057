# SPDX-License-Identifier: MIT

PROGRAMS += $(BUILD)/bin/txmem-bench
TEST_ALL_STEPS += check-bench

BENCH_SOURCES := $(wildcard tools/bench/*.c)
BENCH_SHORT := transfer read scan insert ordered queue get-200 get-2k put-200 put-2k load

$(call objects,$(BENCH_SOURCES)): | needs-bench
$(call objects,tools/bench/itm.c): TXM_CFLAGS += -fgnu-tm -Wno-clobbered
$(BUILD)/bin/txmem-bench: LDLIBS += -llmdb -lsqlite3 -lhiredis -litm -Wl,--wrap=ioctl
$(BUILD)/bin/txmem-bench: $(call objects,$(BENCH_SOURCES)) $(BUILD)/libtxmem.a
	$(LINK)

.PHONY: needs-bench bench bench-native bench-growth bench-linear bench-sharing check-bench
.PHONY: bench-crowd bench-instructions bench-python

needs-bench: needs-lib
	@$(call require,the benchmarks,lmdb.h:liblmdb-dev sqlite3.h:libsqlite3-dev \
		hiredis/hiredis.h:libhiredis-dev)

bench: programs ## measure txmem beside its peers and draw the charts; takes ARGS
	@tools/bench/run $(ARGS)

bench-instructions: ## count the instructions of short operations, beside LMDB and a mutex; takes ARGS
	@tools/vm --memory 2G --timeout 1800 --icount txmem-bench --instructions --procs 1 --rounds 3 \
		--ms 30 --peers txmem,txmem-explicit,txmem-batch,txmem-ring,lmdb,mutex \
		--workloads $$(echo $(BENCH_SHORT) | tr ' ' ,) $(ARGS)

bench-native: ## time the embedded engine on this machine, beside its rivals; takes PARTS and ARGS
	@tools/bench/native $(ARGS) $(PARTS)

bench-growth: ## show that a step of growth costs what it adds
	@tools/vm --icount --memory 3G txmem-bench growth

bench-linear: ## show that time and memory are linear in the size of a transaction
	@tools/vm --icount txmem-bench linear

bench-sharing: ## measure readers beside writers, adds to one word and idle consumers
	@tools/vm txmem-bench sharing

bench-crowd: ## count what a commit costs among 16 and 160 contenders for one word
	@tools/vm --icount txmem-bench crowd

bench-python: ## measure the cache from Python, beside Redis, LMDB and diskcache; takes ARGS and VM
	@tools/need redis-server python3-redis python3-hiredis python3-lmdb python3-diskcache
	@tools/vm --timeout 1800 --copy redis-server --copy tools/bench/verdicts.py $(VM) \
		python3 -u tools/bench/python_cache.py $(ARGS)

# The rivals and the workloads do not depend on the engine, so a guest runs only what does.
check-bench: ## run each benchmark briefly, for the checks of its results
	@tools/bench/native --rounds 1 --ms 5 --kills 10 all-peers calls deaths writers python \
		python-calls python-holds python-ranks python-large >/dev/null
	@tools/bench/native --rounds 1 --ms 1 --mib 32 journal >/dev/null
	@tools/vm sh -ec 'txmem-bench --rounds 1 --ms 20 --procs 2 \
		--workloads transfer,hot,apart,insert-hot,queue,scan,put-200k \
		--peers txmem,txmem-polka,txmem-workers,txmem-batch,txmem-ring; \
		txmem-bench calls 20' >/dev/null
