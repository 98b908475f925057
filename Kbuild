# SPDX-License-Identifier: GPL-2.0

obj-m += txmem.o

txmem-y := $(addprefix kmod/core/, arbiter.o policy.o sequencer.o unit.o) \
	   $(addprefix kmod/, args.o batch.o commit.o context.o file.o fs.o gate.o main.o \
			      memory.o region.o ring.o trace.o watch.o worker.o)

ccflags-y += -I$(src)/uapi -I$(src)/kmod

# Only for testing the tests: see kmod/core/broken.h.
ccflags-$(TXMEM_BROKEN) += -DTXMEM_BROKEN
