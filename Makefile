VERSION := 1.0.0

BUILD ?= build
PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
CFLAGS ?= -O2 -g
PKG_CONFIG ?= pkg-config
# Debian's interpreter, which sees Debian's pytest.
PYTHON ?= /usr/bin/python3

WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Wstrict-prototypes -Wmissing-prototypes \
	-Wwrite-strings -Wformat=2 -Wundef -Wvla
DWARF_CFLAGS ?= $(shell $(PKG_CONFIG) --cflags libdwarf 2>/dev/null || echo -isystem /usr/include/libdwarf)
DWARF_LIBS ?= $(shell $(PKG_CONFIG) --libs libdwarf 2>/dev/null || echo -ldwarf)
XML_CFLAGS = $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags libxml-2.0))
INSPECT_LIBS = $(DWARF_LIBS) $(shell $(PKG_CONFIG) --libs libelf jansson libxml-2.0) -lm
# Linked in, so that the processes which the library merely passes through load nothing more.
INI_LIBS ?= -l:libinih.a

PROJECT_FLAGS = -std=gnu11 -D_GNU_SOURCE -DREPEAT_VERSION='"$(VERSION)"' -I.
INSPECT_FLAGS = $(DWARF_CFLAGS) $(XML_CFLAGS)

objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(sort $(wildcard $(1))))
COMMON_OBJECTS := $(call objects,preload/support/*.c preload/policy/*.c)
PRELOAD_OBJECTS := $(call objects,preload/*.c $(addsuffix /*.c,preload/hooks preload/hooks/* \
	preload/engine preload/engine/* preload/events preload/chaos))
INSPECT_OBJECTS := $(call objects,inspect/binary/*.c inspect/report/*.c inspect/diagnose/*.c inspect/common/*.c)
RUN_OBJECTS := $(call objects,inspect/run/*.c)
UNIT_TESTS := $(patsubst tests/unit/%.c,$(BUILD)/unit/%,$(wildcard tests/unit/test_*.c))

.PHONY: all unit-tests test lint clean print-flags print-warnings
.DELETE_ON_ERROR:

all: $(BUILD)/librepeat.so $(BUILD)/repeat-run $(BUILD)/repeat-inspect

# -fplt: the library points its own PLT slots straight at libc (preload/hooks/own_libc.c).
$(BUILD)/obj/preload/%.o: preload/%.c
	@mkdir -p $(@D)
	$(CC) $(PROJECT_FLAGS) $(WARNINGS) $(CPPFLAGS) $(CFLAGS) -fPIC -fplt -fvisibility=hidden -MMD -MP -c $< -o $@

$(BUILD)/obj/inspect/%.o: inspect/%.c
	@mkdir -p $(@D)
	$(CC) $(PROJECT_FLAGS) $(INSPECT_FLAGS) $(WARNINGS) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c $< -o $@

$(BUILD)/obj/common.a: $(COMMON_OBJECTS)
	rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/librepeat.so: $(PRELOAD_OBJECTS) $(BUILD)/obj/common.a preload/librepeat.map
	$(CC) $(CFLAGS) $(LDFLAGS) -shared -Wl,-soname,librepeat.so -Wl,--version-script=preload/librepeat.map \
		$(filter-out %.map,$^) $(INI_LIBS) -o $@

$(BUILD)/repeat-inspect: $(BUILD)/obj/inspect/main.o $(INSPECT_OBJECTS) $(BUILD)/obj/common.a
	$(CC) $(CFLAGS) $(LDFLAGS) $^ $(INSPECT_LIBS) $(INI_LIBS) -o $@

$(BUILD)/repeat-run: $(RUN_OBJECTS) $(call objects,inspect/common/*.c) $(BUILD)/obj/common.a
	$(CC) $(CFLAGS) $(LDFLAGS) $^ $(INI_LIBS) -o $@

$(BUILD)/unit/%: tests/unit/%.c $(BUILD)/obj/common.a
	@mkdir -p $(@D)
	$(CC) $(PROJECT_FLAGS) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -MMD -MP $(filter %.c %.o %.a,$^) \
		$(INI_LIBS) -lcmocka -lm -o $@

unit-tests: $(UNIT_TESTS)

test: all unit-tests
	LIBREPEAT_BUILD=$(abspath $(BUILD)) $(PYTHON) -m pytest tests -n auto

lint:
	scripts/lint

print-flags:
	@printf '%s\n' $(PROJECT_FLAGS) $(INSPECT_FLAGS)

print-warnings:
	@printf '%s\n' $(WARNINGS)

clean:
	rm -rf $(BUILD)

-include $(shell find $(BUILD)/obj $(BUILD)/unit -name '*.d' 2>/dev/null)
