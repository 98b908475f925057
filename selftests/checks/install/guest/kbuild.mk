# SPDX-License-Identifier: MIT
#
# Stands in for the kernel's build tree, since an emulated compiler needs many
# minutes. DKMS gets the module that the host has compiled, against the real tree,
# from exactly the sources that DKMS hands over. Any others fail.

sum = $(shell /proof/guest/source-sum $(M))

modules:
	cp /proof/modules/$(sum).ko $(M)/txmem.ko

clean:
	rm -f $(M)/txmem.ko
