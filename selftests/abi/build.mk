# SPDX-License-Identifier: GPL-2.0
#
# Clients that have musl in place of glibc, with the library compiled for it, one
# in C++, and clients for Valgrind and ThreadSanitizer. Their tests find them on
# the guest's PATH.

MUSL_CLIENT := $(BUILD)/bin/txmem-musl-client

# musl-gcc has no copy of the kernel's headers, and its unwinder is built for glibc.
$(eval $(call variant,musl,-fPIC -fno-exceptions -idirafter /usr/include \
	-idirafter /usr/include/x86_64-linux-gnu))

MUSL_LOADER := $(BUILD)/bin/txmem-musl-loader
MUSL_LIBRARY := $(BUILD)/bin/libtxmem-musl.so
MUSL_OBJECTS := $(call objects,$(wildcard selftests/abi/musl_[cl]*.c) $(LIB_SOURCES),musl)

$(MUSL_CLIENT) $(MUSL_LOADER) $(MUSL_LIBRARY) $(MUSL_OBJECTS): private CC := musl-gcc
$(MUSL_OBJECTS): | needs-musl

$(MUSL_CLIENT): $(call objects,selftests/abi/musl_client.c $(LIB_SOURCES),musl)
	$(LINK) -static

$(MUSL_LOADER): $(call objects,selftests/abi/musl_loader.c,musl)
	$(LINK)

$(MUSL_LIBRARY): $(call objects,$(LIB_SOURCES),musl)
	$(LINK) -shared

$(BUILD)/selftests/musl_test: | $(MUSL_CLIENT) $(MUSL_LOADER) $(MUSL_LIBRARY)

$(BUILD)/bin/txmem-cxx-client: selftests/abi/cxx_client.cpp $(BUILD)/libtxmem.a \
		$(wildcard lib/include/*.h* lib/include/txmem/*)
	@tools/need g++
	$(call step,CXX) $(CXX) -std=c++17 $(TXM_CFLAGS) $(SANITIZE_FLAGS) -g0 -Wshadow -o $@ $< \
		$(BUILD)/libtxmem.a

$(BUILD)/selftests/cxx_test: | $(BUILD)/bin/txmem-cxx-client

WATCHED_CLIENT := $(BUILD)/bin/txmem-watched-client
TSAN_CLIENT := $(BUILD)/bin/txmem-tsan-client

$(eval $(call variant,tsan,-fsanitize=thread))

$(WATCHED_CLIENT): $(call objects,selftests/abi/watched_client.c) $(BUILD)/libtxmem.a
	$(LINK)

$(TSAN_CLIENT): $(call objects,selftests/abi/watched_client.c,tsan) $(BUILD)/libtxmem.a
	$(LINK) -fsanitize=thread

# All of Valgrind's tools would be too much for a guest.
$(BUILD)/valgrind:
	$(call step,CP) mkdir $@ && cp $(addprefix /usr/libexec/valgrind/,default.supp \
		memcheck-amd64-linux vgpreload_core-amd64-linux.so vgpreload_memcheck-amd64-linux.so) $@

$(call objects,selftests/abi/watched_test.c): \
	TXM_CFLAGS += -DVALGRIND_LIB='"$(abspath $(BUILD)/valgrind)"'
$(BUILD)/selftests/watched_test: | $(WATCHED_CLIENT) $(TSAN_CLIENT) $(BUILD)/valgrind

.PHONY: needs-musl
needs-musl: needs-lib
	@tools/need musl-tools
