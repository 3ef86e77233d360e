TESTS = script plain static wrapper
check_DATA = built

built:
	$(srcdir)/helper
