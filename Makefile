VERSION := 2.0.0

BUILD ?= build
PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
COMPLETIONS = $(DESTDIR)$(DATADIR)/bash-completion/completions
CFLAGS ?= -O2 -g
INSTALL ?= install
PKG_CONFIG ?= pkg-config
# Debian's interpreter, which sees Debian's pytest.
PYTHON ?= /usr/bin/python3
TESTS ?= tests
# Some test programs read a variable of this name.
unexport TESTS

WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Wstrict-prototypes -Wmissing-prototypes \
	-Wwrite-strings -Wformat=2 -Wundef -Wvla -Werror=implicit-function-declaration
system_headers = $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags $(1) 2>/dev/null))
# Debian 12 has no libdwarf.pc, and that of Debian 13 names a folder that does not exist.
DWARF_CFLAGS ?= $(call system_headers,libdwarf) -isystem /usr/include/libdwarf
DWARF_LIBS ?= $(shell $(PKG_CONFIG) --libs libdwarf 2>/dev/null || echo -ldwarf)
XML_CFLAGS = $(call system_headers,libxml-2.0)
INSPECT_LIBS = $(DWARF_LIBS) $(shell $(PKG_CONFIG) --libs libelf jansson libxml-2.0 libunwind-generic) -lm
RUN_LIBS = $(shell $(PKG_CONFIG) --libs jansson) -Wl,--as-needed -lm

PROJECT_FLAGS = -std=gnu11 -D_GNU_SOURCE -DREPEAT_VERSION='"$(VERSION)"' -I.
INSPECT_FLAGS = $(DWARF_CFLAGS) $(XML_CFLAGS)

# The installed parts find each other by relative paths, so that a prefix can be moved.
relative_path = $(shell realpath -m -s --relative-to="$(1)" -- "$(2)")
LAYOUT_FLAGS := -DREPEAT_LIBDIR_FROM_BINDIR='"$(call relative_path,$(BINDIR),$(LIBDIR))"' \
	-DREPEAT_BINDIR_FROM_LIBDIR='"$(call relative_path,$(LIBDIR),$(BINDIR))"'

objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(sort $(if $(wildcard $(1)),$(shell find $(wildcard $(1)) -name '*.c'))))
# Each of these registers itself in a linker section, so an archive would leave them out.
FRAMEWORK_OBJECTS := $(call objects,preload/contract/frameworks)
COMMON_OBJECTS := $(filter-out $(FRAMEWORK_OBJECTS),$(call objects,preload/base preload/linux preload/contract))
COMMON := $(FRAMEWORK_OBJECTS) $(BUILD)/obj/common.a
PRELOAD_OBJECTS := $(filter-out $(COMMON_OBJECTS) $(FRAMEWORK_OBJECTS),$(call objects,preload))
HOOK_OBJECTS := $(call objects,preload/adapters preload/load.c preload/unhooked/exec_hooks.c)
RUN_OBJECTS := $(call objects,inspect/run)
INSPECT_OBJECTS := $(filter-out $(RUN_OBJECTS),$(call objects,inspect/*/))
UNIT_TESTS := $(patsubst tests/unit/%.c,$(BUILD)/unit/%,$(wildcard tests/unit/test_*.c))
LAYOUT_OBJECTS := $(call objects,$(shell grep -rlE --include='*.c' 'REPEAT_(BIN|LIB)DIR_FROM' preload inspect))

.PHONY: all unit-tests test quick lint fuzz sanitize bench package install uninstall absolute-folders \
	clean print-flags print-warnings FORCE
.DELETE_ON_ERROR:

all: $(BUILD)/librepeat.so $(BUILD)/repeat-run $(BUILD)/repeat-inspect

# With the large buffers set apart, the variables that a run touches share a few pages. gcc can do so on x86-64.
LARGE_DATA := -mcmodel=medium -mlarge-data-threshold=4095
PRELOAD_FLAGS := $(shell $(CC) $(LARGE_DATA) -Werror -E -x c /dev/null >/dev/null 2>&1 && echo $(LARGE_DATA))

# -fplt: the library points its own PLT slots straight at libc (preload/hooking/own_libc.c).
$(BUILD)/obj/preload/%.o: preload/%.c
	@mkdir -p $(@D)
	$(CC) $(PROJECT_FLAGS) $(PRELOAD_FLAGS) $(WARNINGS) $(CPPFLAGS) $(CFLAGS) \
		-fPIC -fplt -fvisibility=hidden -MMD -MP -c $< -o $@

$(BUILD)/obj/inspect/%.o: inspect/%.c
	@mkdir -p $(@D)
	$(CC) $(PROJECT_FLAGS) $(INSPECT_FLAGS) $(WARNINGS) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c $< -o $@

$(call objects,inspect/report/html.c): $(wildcard inspect/report/page.*)
$(call objects,inspect/drivers/meson.c): inspect/drivers/meson_private.py

$(LAYOUT_OBJECTS): PROJECT_FLAGS += $(LAYOUT_FLAGS)
$(LAYOUT_OBJECTS): $(BUILD)/obj/layout

# Rewritten only on a change, so that `sudo make install` after `make` builds nothing.
$(BUILD)/obj/layout: FORCE
	@mkdir -p $(@D)
	@echo $(LAYOUT_FLAGS) | cmp -s - $@ || echo $(LAYOUT_FLAGS) >$@

$(BUILD)/obj/common.a: $(COMMON_OBJECTS)
$(BUILD)/obj/inspect.a: $(INSPECT_OBJECTS)
# For the unit tests, which must get CMocka's own runner and not the hooks.
$(BUILD)/obj/preload.a: $(filter-out $(HOOK_OBJECTS),$(PRELOAD_OBJECTS))
$(BUILD)/obj/common.a $(BUILD)/obj/inspect.a $(BUILD)/obj/preload.a:
	rm -f $@
	$(AR) rcs $@ $^

# Every process runs this code. Keeping it together, with its variables among the initialised ones, spares each some
# page faults.
FIRST_OBJECTS := $(patsubst %,$(BUILD)/obj/preload/%.o,load start hooking/discovery hooking/module hooking/segments \
	hooking/own_libc unhooked/whole_test runner/sanitizer contract/drivers contract/frameworks/framework base/text)
$(FIRST_OBJECTS): PRELOAD_FLAGS += -fno-zero-initialized-in-bss
# Each further segment, and the start files' empty constructor and destructor, would cost every process too.
FEW_SEGMENTS := -nostartfiles -Wl,-z,noseparate-code -Wl,-z,norelro

$(BUILD)/librepeat.so: $(FIRST_OBJECTS) $(PRELOAD_OBJECTS) $(COMMON)
	$(CC) $(FEW_SEGMENTS) $(CFLAGS) $(LDFLAGS) -shared -Wl,-soname,librepeat.so -Wl,--exclude-libs,ALL \
		-Wl,--version-script=preload/hidden.map $^ -o $@

$(BUILD)/repeat-inspect: $(BUILD)/obj/inspect/main.o $(INSPECT_OBJECTS) $(COMMON)
	$(CC) $(CFLAGS) $(LDFLAGS) $^ $(INSPECT_LIBS) -o $@

$(BUILD)/repeat-run: $(RUN_OBJECTS) $(BUILD)/obj/inspect.a $(COMMON)
	$(CC) $(CFLAGS) $(LDFLAGS) $^ $(RUN_LIBS) -o $@

$(BUILD)/unit/%: tests/unit/%.c $(BUILD)/obj/inspect.a $(BUILD)/obj/preload.a $(COMMON)
	@mkdir -p $(@D)
	$(CC) $(PROJECT_FLAGS) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -MMD -MP $(filter %.c %.o %.a,$^) -lcmocka -lm -o $@

# scripts/fuzz gives the compiler and flags that these need.
$(BUILD)/fuzz_%: tests/fuzz/fuzz_%.c $(BUILD)/obj/inspect.a $(COMMON)
	$(CC) $(PROJECT_FLAGS) $(INSPECT_FLAGS) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -fsanitize=fuzzer -MMD -MP \
		$(filter %.c %.o %.a,$^) $(INSPECT_LIBS) -o $@

unit-tests: $(UNIT_TESTS)

test: all unit-tests
	LIBREPEAT_BUILD=$(abspath $(BUILD)) $(PYTHON) -m pytest -n auto --dist loadgroup $(TESTS)

quick: override TESTS += --quick
quick: test

lint:
	scripts/lint

bench: all
fuzz sanitize bench package:
	BUILD=$(BUILD) scripts/$@

install: absolute-folders all
	$(INSTALL) -D -m 755 -t "$(DESTDIR)$(BINDIR)" $(BUILD)/repeat-run $(BUILD)/repeat-inspect
	$(INSTALL) -D -m 644 -t "$(DESTDIR)$(LIBDIR)" $(BUILD)/librepeat.so
	$(INSTALL) -D -m 644 -t "$(DESTDIR)$(INCLUDEDIR)" preload/repeat.h
	$(INSTALL) -D -m 644 -t "$(DESTDIR)$(MANDIR)/man1" docs/man/repeat-run.1 docs/man/repeat-inspect.1
	$(INSTALL) -D -m 644 -t "$(DESTDIR)$(MANDIR)/man7" docs/man/librepeat.7
	$(INSTALL) -D -m 644 scripts/packaging/completion.bash "$(COMPLETIONS)/repeat-run"
	ln -sf repeat-run "$(COMPLETIONS)/repeat-inspect"
	scripts/packaging/pkg-config-file $(VERSION) "$(BINDIR)" "$(LIBDIR)" "$(INCLUDEDIR)" | \
		$(INSTALL) -D -m 644 /dev/stdin "$(DESTDIR)$(LIBDIR)/pkgconfig/librepeat.pc"
	$(if $(DESTDIR),,@scripts/packaging/tell-loader "$(LIBDIR)")

uninstall: absolute-folders
	rm -f "$(DESTDIR)$(BINDIR)/repeat-run" "$(DESTDIR)$(BINDIR)/repeat-inspect" \
		"$(DESTDIR)$(LIBDIR)/librepeat.so" "$(DESTDIR)$(LIBDIR)/pkgconfig/librepeat.pc" \
		"$(DESTDIR)$(INCLUDEDIR)/repeat.h" "$(DESTDIR)$(MANDIR)/man7/librepeat.7" \
		"$(DESTDIR)$(MANDIR)/man1/repeat-run.1" "$(DESTDIR)$(MANDIR)/man1/repeat-inspect.1" \
		"$(COMPLETIONS)/repeat-run" "$(COMPLETIONS)/repeat-inspect"
	$(if $(DESTDIR),,@scripts/packaging/tell-loader "$(LIBDIR)")

# Some shells leave the ~ of PREFIX=~/.local alone, and it would become a folder named ~.
absolute-folders:
	@$(foreach name,BINDIR LIBDIR INCLUDEDIR DATADIR MANDIR,$(if $(filter /%,$(firstword $($(name)))),, \
		$(error $(name) is $($(name)), but PREFIX and the folders under it must be absolute paths))) :

print-flags:
	@printf '%s\n' $(PROJECT_FLAGS) $(INSPECT_FLAGS)

print-warnings:
	@printf '%s\n' $(WARNINGS)

clean:
	rm -rf $(BUILD)

-include $(shell find $(BUILD)/obj $(BUILD)/unit -name '*.d' 2>/dev/null) $(wildcard $(BUILD)/fuzz_*.d)
