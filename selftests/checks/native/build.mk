# SPDX-License-Identifier: GPL-2.0
#
# Builds kmod/core, unchanged, into ordinary programs in $(BUILD)/native.

NATIVE := selftests/checks/native
NATIVE_CORE := $(wildcard kmod/core/*.c kmod/core/*/*.c) $(NATIVE)/report.c $(NATIVE)/trace.c
NATIVE_HOST := $(NATIVE_CORE) $(addprefix $(NATIVE)/,client.c history.c host.c)

# This directory comes first, so its txmem_env.h stands in for the module's.
NATIVE_CFLAGS := -O1 -I$(NATIVE) -Ikmod -Wno-unused-parameter -Wno-sign-compare
NATIVE_ASAN := -fsanitize=address,undefined -fno-sanitize-recover=all
NATIVE_TSAN := -fsanitize=thread -Wno-tsan

$(eval $(call variant,asan,$(NATIVE_CFLAGS) $(NATIVE_ASAN)))
$(eval $(call variant,tsan,$(NATIVE_CFLAGS) $(NATIVE_TSAN)))

$(BUILD)/native/seeded: $(call objects,$(NATIVE_HOST) $(NATIVE)/seeded.c $(NATIVE)/scenarios.c,asan)
	$(LINK) $(NATIVE_ASAN)

$(BUILD)/native/asan: $(call objects,$(NATIVE_HOST) $(NATIVE)/threads.c $(NATIVE)/scenarios.c,asan)
	$(LINK) $(NATIVE_ASAN)

$(BUILD)/native/tsan: $(call objects,$(NATIVE_HOST) $(NATIVE)/threads.c $(NATIVE)/scenarios.c,tsan)
	$(LINK) $(NATIVE_TSAN)

$(BUILD)/native/polka: $(call objects,$(NATIVE_HOST) $(NATIVE)/seeded.c $(NATIVE)/polka.c,asan)
	$(LINK) $(NATIVE_ASAN)

NATIVE_FUZZ := $(wildcard kmod/core/*.c) \
	$(addprefix $(NATIVE)/,fuzz_log.c report.c threads.c trace.c)

$(BUILD)/native/fuzz_log: $(NATIVE_FUZZ) $(wildcard kmod/core/*.h $(NATIVE)/*.h uapi/linux/*.h)
	@tools/need clang libclang-rt-14-dev
	$(call step,CC) clang $(TXM_CFLAGS) $(NATIVE_CFLAGS) $(NATIVE_ASAN) -fsanitize=fuzzer \
		-DFUZZING -o $@ $(NATIVE_FUZZ)

TEST_ALL_STEPS += check-native check-fuzz

.PHONY: check-native check-polka check-fuzz

NATIVE_PROGRAMS := $(addprefix $(BUILD)/native/,seeded asan tsan polka)

check-native: $(NATIVE_PROGRAMS) ## run the core under a seeded scheduler and sanitizers; takes SCALE
	@$(NATIVE)/check $(SCALE)

check-polka: $(BUILD)/native/polka ## print the Polka paper's scenarios beside its bounds
	@$<

check-fuzz: $(BUILD)/native/fuzz_log ## fuzz the log decoder; takes FUZZ_SECONDS
	@$(NATIVE)/check-fuzz $(FUZZ_SECONDS)
