# SPDX-License-Identifier: GPL-2.0

FUZZ_IMPORT := $(BUILD)/fuzz-import/fuzz
FUZZ_IMPORT_SECONDS ?= 8
FUZZ_IMPORT_SOURCES := selftests/checks/fuzz-import/fuzz.c \
	$(addprefix tools/cli/,output.c progress.c) \
	$(addprefix tools/cli/data/,reals.c syntax.c tuples.c types.c) \
	$(addprefix tools/cli/move/,decode.c encode.c guess.c members.c numbers.c reader.c text.c)

TEST_ALL_STEPS += fuzz-import
IDLE_STEPS += fuzz-import

$(FUZZ_IMPORT): $(FUZZ_IMPORT_SOURCES) $(wildcard tools/cli/*.h tools/cli/data/*.h \
	tools/cli/move/*.h) | needs-command
	@tools/need clang libclang-rt-dev
	$(call step,CC) clang $(TXM_CFLAGS) -O1 -Wno-missing-field-initializers \
		-fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
		-o $@ $(filter %.c,$^) -ljansson

.PHONY: fuzz-import
fuzz-import: $(FUZZ_IMPORT) ## fuzz the reader of imports for FUZZ_IMPORT_SECONDS
	@$< -max_total_time=$(FUZZ_IMPORT_SECONDS) -max_len=3000 \
		-verbosity=0 -print_final_stats=1 -artifact_prefix=$(<D)/
