# SPDX-License-Identifier: GPL-2.0

FUZZ_DUMP := $(BUILD)/fuzz-dump/fuzz
FUZZ_DUMP_SECONDS ?= 15

TEST_ALL_STEPS += fuzz-dump

$(FUZZ_DUMP): selftests/checks/fuzz-dump/fuzz.c $(filter-out %/region.c,$(wildcard lib/dump/*)) \
	lib/base/crc.c lib/base/scratch.c | needs-zlib
	@tools/need clang libclang-rt-dev
	$(call step,CC) clang $(TXM_CFLAGS) -Wno-missing-field-initializers \
		-fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
		-o $@ $(filter %.c,$^) -lz

.PHONY: fuzz-dump
fuzz-dump: $(FUZZ_DUMP) ## fuzz the reader of dumps and journals for FUZZ_DUMP_SECONDS
	@$< -max_total_time=$(FUZZ_DUMP_SECONDS) -max_len=20000 -use_value_profile=1 \
		-verbosity=0 -print_final_stats=1 -artifact_prefix=$(<D)/
