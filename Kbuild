# SPDX-License-Identifier: GPL-2.0

obj-m += txmem.o

txmem-y := $(addprefix kmod/core/, arbiter.o policy.o sequencer.o unit.o) \
	   $(addprefix kmod/, args.o batch.o commit.o context.o file.o fs.o gate.o main.o \
			      memory.o region.o ring.o trace.o watch.o worker.o)

ccflags-y += -I$(src)/uapi -I$(src)/kmod -I$(obj)

# txmem_probed.h names the sections of probe.c that compile. The file must compile
# without any, or every feature would seem to be missing.
probe-c := $(src)/kmod/probe.c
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
