#ifndef REPEAT_HOOKING_OWN_LIBC_H
#define REPEAT_HOOKING_OWN_LIBC_H

/*
 * Points the library's own calls straight at libc, past the functions that the program, a sanitizer or
 * another preload has put in their place. Call it before anything that uses libc. The allocator stays the
 * program's, because a framework frees what we allocate for it.
 */
void own_libc_bind(void);

/* One of libc's plain functions, for code that most processes run: binding them all takes far longer. */
#define LIBC(function) ((__typeof__(&(function)))own_libc_function(#function))
void *own_libc_function(const char *name);

#endif
