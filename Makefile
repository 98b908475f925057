# SPDX-License-Identifier: MIT
#
# `make help` lists the targets. Everything built goes to $(BUILD).
#
# Every build.mk in the tree is included, with paths relative to the top.
# It can define targets of its own (a "## text" on the line puts one into the
# help), and append to these:
#
#   PROGRAMS        files that tools/vm builds; those in $(BUILD)/bin are on the
#                   guest's PATH
#   LINT_TARGETS    further targets for `make lint` to make
#   LINT_CFLAGS     further compiler flags for clang-tidy
#   TIDY_SKIP       patterns, with %, of C files that clang-tidy leaves alone
#   TEST_ALL_STEPS  further targets for `make test-all` and .ci/run; one counts
#                   as a single test, unless its output ends "N passed, N failed"
#   CI_SKIP         those of them that take too long for .ci/run
#   CI_EXTRA        shorter targets that .ci/run makes in their place
#   CI_LAST         those of these that need what an idle step makes
#   IDLE_STEPS      those that start no guest and read no clock, so that they can
#                   run beside the others
#
# The goals that test or start a guest install the Debian packages that they
# lack, and make warnings fatal. All others only say what is missing.
#
# $(call objects,SOURCES) names the objects of any C files in the tree, and
# $(LINK) links a program from its prerequisites. Set TXM_CFLAGS and LDLIBS for
# a target to give it more flags:
#
#   PROGRAMS += $(BUILD)/bin/bench
#   $(BUILD)/bin/bench: LDLIBS += -lm
#   $(BUILD)/bin/bench: $(call objects,tools/bench/main.c) $(BUILD)/libtxmem.a
#   	$(LINK)

BUILD ?= build
# One spelling for each directory, or the recorded dependencies would not match.
override BUILD := $(patsubst $(CURDIR)/%,%,$(abspath $(BUILD)))
export BUILD

KDIR ?= /lib/modules/$(shell uname -r)/build
KERNEL ?= latest

.SUFFIXES:
.DELETE_ON_ERROR:
.SECONDARY:
.DEFAULT_GOAL := all

TESTING := $(filter bench% check-% fuzz-% lint% test% torture,$(MAKECMDGOALS))
WERROR ?= $(if $(TESTING),-Werror)

TXM_CFLAGS := -O2 -g -Wall -Wextra $(WERROR) -D_GNU_SOURCE -pthread -fexceptions -Iuapi -Ilib/include
# SANITIZE=address,undefined, for a $(BUILD) of its own.
SANITIZE_FLAGS := $(if $(SANITIZE),-fsanitize=$(SANITIZE) -fno-sanitize-recover=all -O1 -g1)
SONAME := libtxmem.so.1

LIB_SOURCES := $(wildcard lib/*/*.c)
CLI_SOURCES := $(wildcard tools/cli/*.c tools/cli/*/*.c)
EXAMPLES := $(patsubst tools/examples/%.c,$(BUILD)/bin/%,$(wildcard tools/examples/*.c))

PROGRAMS := $(BUILD)/txmem $(EXAMPLES)
LINT_TARGETS :=
LINT_CFLAGS :=
TIDY_SKIP := kmod/% selftests/% tools/guest/repatch/%
TEST_ALL_STEPS :=
CI_SKIP :=
CI_EXTRA :=
CI_LAST :=
IDLE_STEPS := lint

# $(call step,LABEL) starts a command that makes $@. V=1 shows it in full.
ifeq ($(V),1)
step = mkdir -p $(@D) &&
else ifneq ($(findstring s,$(firstword -$(MAKEFLAGS))),)
step = @mkdir -p $(@D) &&
else
step = @printf '  %-4s %s\n' $1 $@ && mkdir -p $(@D) &&
endif

COMPILE = $(call step,CC) $(CC) $(TXM_CFLAGS) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<
ARCHIVE = $(call step,AR) rm -f $@ && $(AR) rcs $@ $(filter %.o,$^)
LINK = $(call step,LD) $(CC) -pthread $(CFLAGS) $(SANITIZE_FLAGS) $(TXM_LDFLAGS) $(LDFLAGS) -o $@ \
	$(filter %.o,$^) $(filter %.a,$^) $(LDLIBS)

# $(call require,WHAT,HEADER:PACKAGE...[,FLAGS]) is a command that sees to the headers.
require = $(if $(TESTING),tools/need gcc $(foreach pair,$2,$(lastword $(subst :, ,$(pair)))), \
	tools/require '$1' '$2' $(CC) $3 $(CPPFLAGS) $(CFLAGS))

# $(call objects,SOURCES[,VARIANT])
objects = $(patsubst %.c,$(BUILD)/obj/$(or $2,plain)/%.o,$1)

# $(eval $(call variant,NAME,FLAGS)) adds a way to compile the tree.
define variant
$(BUILD)/obj/$1/%.o: %.c | needs-lib
	$$(COMPILE) $2
endef

$(eval $(call variant,plain,$$(SANITIZE_FLAGS)))
$(eval $(call variant,pic,-fPIC -fno-semantic-interposition -DTXM_SHARED $$(SANITIZE_FLAGS)))
$(eval $(call variant,32,-m32))

$(BUILD)/libtxmem.a: $(call objects,$(LIB_SOURCES))
	$(ARCHIVE)

$(call objects,$(LIB_SOURCES),32): | needs-32
$(BUILD)/libtxmem-32.a: $(call objects,$(LIB_SOURCES),32)
	$(ARCHIVE)

$(BUILD)/$(SONAME): $(call objects,$(LIB_SOURCES),pic) lib/libtxmem.map
	$(LINK) -shared -Wl,-z,defs,-z,nodelete,-soname,$(SONAME) \
		-Wl,--version-script,lib/libtxmem.map

# A source that is added, renamed or removed changes its directory.
$(addprefix $(BUILD)/,libtxmem.a libtxmem-32.a $(SONAME)): \
	$(addsuffix .,$(sort $(dir $(LIB_SOURCES))))

$(BUILD)/libtxmem.so: $(BUILD)/$(SONAME)
	$(call step,LN) ln -sf $(SONAME) $@

$(BUILD)/txmem: $(call objects,$(CLI_SOURCES)) $(BUILD)/libtxmem.a
	$(LINK)

$(EXAMPLES): $(BUILD)/bin/%: $(call objects,tools/examples/%.c) $(BUILD)/libtxmem.a
	$(LINK)

include $(filter-out $(BUILD)/%,$(wildcard */build.mk */*/build.mk selftests/checks/*/build.mk))
-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)

.PHONY: all lib programs needs-lib needs-32 module demo lint test-all clean help

all: lib $(BUILD)/txmem $(EXAMPLES) ## build the library, the command and the examples

lib: $(BUILD)/libtxmem.a $(BUILD)/libtxmem.so ## build the library alone

programs: $(PROGRAMS)

needs-lib:
	@$(call require,the library,pthread.h:libc6-dev linux/types.h:linux-libc-dev)

needs-32: needs-lib
	@$(call require,a 32-bit program,errno.h:gcc-multilib,-m32)

module: ## build the module for the running kernel, or for KDIR; it is not loaded
	@tools/guest/module host $(KDIR)

demo: $(BUILD)/bin/bank ## run the bank example here, and then in a guest; takes KERNEL
	@tools/demo $< '$(KERNEL)' $(SECONDS)

lint: $(LINT_TARGETS) ## run checkpatch, shellcheck, flake8, sparse, clang-tidy and mypy
	@tools/lint

test-all: ## run every test
	@selftests/run-steps test $(TEST_ALL_STEPS)

clean: ## remove what was built; the guest kernels stay in their cache
	rm -rf $(BUILD)

help: ## show this list
	@sed -n 's/^\([a-z0-9.-]*\):.*## /\1:/p' $(filter-out %.d,$(MAKEFILE_LIST)) | \
		sort | awk -F: '{ printf "  %-22s %s\n", $$1, substr($$0, length($$1) + 2) }'

# Scripts read a variable with `make -s print-NAME`.
CI_STEPS = test lint $(filter-out $(CI_SKIP),$(TEST_ALL_STEPS)) $(CI_EXTRA) $(CI_LAST)
TIDY_FILES = $(filter-out $(TIDY_SKIP),$(filter %.c,$(FILES)))
TIDY_FLAGS = $(TXM_CFLAGS) $(LINT_CFLAGS)

print-%:
	@: $(info $($*))
