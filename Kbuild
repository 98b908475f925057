# SPDX-License-Identifier: GPL-2.0

obj-m += txmem.o

# The layers, from the bottom up. None calls one above it.
txmem-y := $(addprefix kmod/env/, notify.o trace.o)
txmem-y += $(addprefix kmod/core/, entry.o log.o sequencer.o unit.o)
txmem-y += $(addprefix kmod/core/arbiter/, arbiter.o attempt.o commit.o lease.o party.o policy.o)
txmem-y += $(addprefix kmod/region/, alloc.o gate.o memory.o mmap.o region.o seal.o)
txmem-y += $(addprefix kmod/region/, turn.o watch.o worker.o)
txmem-y += $(addprefix kmod/ioctl/, args.o batch.o commit.o context.o file.o ring.o)
txmem-y += $(addprefix kmod/, fs.o main.o)

ccflags-y += -I$(src)/uapi -I$(src)/kmod -I$(src)/kmod/env -I$(obj)

# txmem_probed.h names the sections of probe.c that compile. The file must compile
# without any, or every feature would seem to be missing.
probe-c := $(src)/kmod/env/probe.c
probes := $(shell sed -n 's/^.ifdef PROBE_\([A-Z_]*\).*/\1/p' $(probe-c))
probe-cc = $(CC) $(filter-out -Wp$(comma)-MMD%,$(c_flags)) -w -fsyntax-only $<

quiet_cmd_probe = PROBE   $@
      cmd_probe = $(probe-cc); { echo "/* Linux $(KERNELRELEASE) */"; \
	for name in $(probes); do \
		$(probe-cc) -DPROBE_$$name 2>/dev/null && echo "$(pound)define TXMEM_HAVE_$$name" & \
	done | sort; } >$@

$(obj)/txmem_probed.h: $(probe-c) $(objtree)/include/generated/autoconf.h FORCE
	$(call if_changed,probe)

$(addprefix $(obj)/,$(txmem-y)): $(obj)/txmem_probed.h
targets += txmem_probed.h
