#ifndef REPEAT_LIB_EMBED_H
#define REPEAT_LIB_EMBED_H

/* Defines `name` as the text of a file. `path` is from the top of the source tree, where the compiler runs.
 */
#define EMBED(name, path)                                                                            \
    __asm__(".pushsection .rodata\n.globl " #name "\n.hidden " #name "\n" #name ":\n.incbin \"" path \
            "\"\n.byte 0\n.popsection");                                                             \
    extern const char name[] /* NOLINT(bugprone-macro-parentheses): it is being declared */

#endif
