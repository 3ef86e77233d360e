AM_CPPFLAGS = -D_GNU_SOURCE

# A shared library that is not installed yet makes libtool wrap each program in a script.
lib_LTLIBRARIES = libscript.la
libscript_la_SOURCES = script.c

noinst_PROGRAMS = test_cmocka test_check
test_cmocka_SOURCES = with_cmocka.c
test_cmocka_LDADD = libscript.la $(CMOCKA_LIBS)
test_check_SOURCES = with_check.c
test_check_LDADD = libscript.la $(CHECK_LIBS)

TESTS = $(noinst_PROGRAMS)
LOG_COMPILER = $(srcdir)/in-own-folder
