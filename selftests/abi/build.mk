# SPDX-License-Identifier: GPL-2.0
#
# A static client that has musl in place of glibc, with the library compiled
# for it. Only musl_test needs it, and finds it on the guest's PATH.

MUSL_CLIENT := $(BUILD)/bin/txmem-musl-client
MUSL_OBJECTS := $(call objects,selftests/abi/musl_client.c $(LIB_SOURCES),musl)

# musl-gcc has no copy of the kernel's headers, and its unwinder is built for glibc.
$(eval $(call variant,musl,-fno-exceptions -idirafter /usr/include \
	-idirafter /usr/include/x86_64-linux-gnu))

$(MUSL_CLIENT) $(MUSL_OBJECTS): private CC := musl-gcc
$(MUSL_OBJECTS): | needs-musl

$(MUSL_CLIENT): $(MUSL_OBJECTS)
	$(LINK) -static

$(BUILD)/selftests/musl_test: | $(MUSL_CLIENT)

.PHONY: needs-musl
needs-musl: needs-lib
	@tools/need musl-tools
