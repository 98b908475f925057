# SPDX-License-Identifier: MIT
#
# The Python package, for Debian's Python or that of PYTHON. pip goes by setup.py instead.

PYTHON ?= /usr/bin/python3

python_says = $(shell $(PYTHON) -c 'from sysconfig import *; print($1)' 2>/dev/null)
PYTHON_CFLAGS = -isystem $(or $(call python_says,get_path("include")),/usr/include/python3.11)
PYTHON_DIR ?= $(call python_says,get_path("platlib"))

PYTHON_OBJECTS := $(call objects,$(wildcard lib/python/src/*.c),pic)
PYTHON_FILES := $(wildcard lib/python/txmem/*.py lib/python/txmem/*.pyi) lib/python/txmem/py.typed
PYTHON_COPIES := $(PYTHON_FILES:lib/%=$(BUILD)/%)
# $(call python_link,FOLDER)
python_link = $(LINK) -shared -Wl,--version-script,lib/python/$1/exports.map

LINT_CFLAGS += -isystem /usr/include/python3.11

.PHONY: python needs-python install-python uninstall-python wheel

# What was compiled for another Python would crash in this one.
$(BUILD)/obj/python-headers: needs-python
	@mkdir -p $(@D) && echo '$(PYTHON_CFLAGS)' | { cmp -s - $@ || echo '$(PYTHON_CFLAGS)' >$@; }

needs-python: needs-lib
	@$(call require,the Python package,Python.h:python3-dev,$(PYTHON_CFLAGS))

$(PYTHON_OBJECTS): TXM_CFLAGS += $(PYTHON_CFLAGS) -DNDEBUG -DTXMEM_VERSION=$(VERSION)
$(call objects,lib/python/src/module.c,pic): dkms.conf
$(PYTHON_OBJECTS): $(BUILD)/obj/python-headers | needs-python

$(PYTHON_COPIES): $(BUILD)/%: lib/%
	$(call step,CP) cp $< $@

# As in a wheel, this one has the library inside.
$(eval $(call variant,bundled,-fPIC -fno-semantic-interposition $$(SANITIZE_FLAGS)))
$(BUILD)/python/txmem/_txmem.so: $(PYTHON_OBJECTS) $(call objects,$(LIB_SOURCES),bundled)
	$(call python_link,src)

# The command, with lib/python/command in the place of the libraries that it needs.
PYTHON_COMMAND := $(call objects,$(filter-out tools/cli/trace/%,$(CLI_SOURCES)) \
	$(wildcard lib/python/command/*.c),bundled)
$(PYTHON_COMMAND): TXM_CFLAGS += -Ilib/python/command $(PYTHON_CFLAGS) -DNDEBUG \
	-DTXMEM_VERSION=$(VERSION)
$(PYTHON_COMMAND): $(BUILD)/obj/python-headers | needs-python
$(call objects,tools/cli/main.c,bundled): dkms.conf
$(BUILD)/python/txmem/_command.so: $(PYTHON_COMMAND) $(call objects,$(LIB_SOURCES),bundled)
	$(call python_link,command)

$(BUILD)/python/installed.so: private LDLIBS += $(BUILD)/$(SONAME)
$(BUILD)/python/installed.so: $(PYTHON_OBJECTS) $(BUILD)/$(SONAME)
	$(call python_link,src)

# For tools/python, which says where the headers are.
$(BUILD)/pythons/%/txmem/_txmem.so: $(wildcard lib/python/src/*) lib/objects/forms.h \
	$(call objects,$(LIB_SOURCES),bundled)
	$(call python_link,src) -fPIC $(TXM_CFLAGS) -g0 -isystem $(PYTHON_INCLUDE) \
		-DTXMEM_VERSION=$(VERSION) $(filter %.c,$^)

python: $(PYTHON_COPIES) $(BUILD)/python/txmem/_txmem.so ## build the Python package
python: $(BUILD)/python/txmem/_command.so

# It gets no command: `python3 -m txmem` runs that of `make install`.
install-python: $(BUILD)/python/installed.so ## install the Python package, for an installed library
	install -D -m 644 -t "$(DESTDIR)$(PYTHON_DIR)/txmem" $(PYTHON_FILES)
	install -m 644 $< "$(DESTDIR)$(PYTHON_DIR)/txmem/_txmem$(call python_says,get_config_var("EXT_SUFFIX"))"

uninstall-python: ## remove what `make install-python` put in place
	rm -rf "$(DESTDIR)$(PYTHON_DIR)/txmem"

wheel: ## build a wheel, with the setuptools and wheel that are installed
	$(PYTHON) -m pip wheel --no-build-isolation --no-deps --no-index --wheel-dir $(BUILD)/wheel .
