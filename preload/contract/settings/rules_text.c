#include "preload/contract/settings/rules_text.h"

#include "preload/base/vector.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const char *read_all(int file, Text *bytes)
{
    struct stat status;
    if (fstat(file, &status) == 0 && S_ISFIFO(status.st_mode))
        return "it is a pipe, and every test program has to read it afresh";
    for (;;) {
        char block[4096];
        const ssize_t count = read(file, block, sizeof block);
        if (count == 0)
            return NULL;
        if (count < 0 && errno != EINTR)
            return strerror(errno);
        if (count > 0)
            text_add_bytes(bytes, block, (size_t)count);
        if (bytes->length > LARGEST_RULES_FILE)
            return "it is larger than the limit of 1 MiB";
    }
}

bool rules_text_read(const char *path, Text *bytes, Text *cause)
{
    const int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    const char *problem = file < 0 ? strerror(errno) : read_all(file, bytes);
    if (file >= 0)
        close(file);
    if (problem != NULL)
        text_add(cause, problem);
    return problem == NULL;
}

/* A rules file starts with a byte-order mark or an ASCII character, and either shows a wide encoding. */
static const char *wide_encoding(Span bytes)
{
    static const struct {
        const char *name;
        size_t width;
        bool is_big_endian;
    } encodings[] = {
        {"UTF-32LE", 4, false}, {"UTF-32BE", 4, true}, {"UTF-16LE", 2, false}, {"UTF-16BE", 2, true}};
    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        const size_t width = encodings[i].width;
        uint32_t first = 0;
        for (size_t at = 0; at < width && width <= span_length(bytes); at++)
            first = first << 8 | (unsigned char)bytes.start[encodings[i].is_big_endian ? at : width - 1 - at];
        if (first == 0xFEFF || (first > 0 && first < 0x80))
            return encodings[i].name;
    }
    return NULL;
}

/* Replaces `bytes` with as much of them as converts. False unless that is all. */
static bool convert(Arena *arena, iconv_t converter, Span *bytes)
{
    char *in = (char *)bytes->start;
    size_t left = span_length(*bytes);
    size_t room = left * 2;
    char *const start = arena_alloc(arena, room, 1);
    char *out = start;
    const bool is_whole = iconv(converter, &in, &left, &out, &room) != (size_t)-1;
    iconv_close(converter);
    *bytes = (Span){start, out};
    return is_whole;
}

const char *rules_text_decode(Arena *arena, const char *path, Span bytes, Text *error)
{
    /* Any other file is taken byte for byte, so that a comment may be in any code page. */
    const char *encoding = wide_encoding(bytes);
    iconv_t converter = encoding != NULL ? iconv_open("UTF-8", encoding) : NULL;
    if (converter == (iconv_t)-1) {
        text_printf(error, "%s: this system cannot read %s; save the file as UTF-8", path, encoding);
        return NULL;
    }
    const bool is_whole = encoding == NULL || convert(arena, converter, &bytes);
    char *const text = arena_alloc(arena, span_length(bytes) + 1, 1);
    char *out = text;
    size_t line = 1;
    while (!span_is_empty(bytes) && *bytes.start != '\0') {
        /* Marks turn up in mid-file when files are joined, and odd spaces when text is pasted. */
        if (span_take_prefix(&bytes, "\uFEFF") || span_take_prefix(&bytes, "\u200B"))
            continue;
        if (span_take_prefix(&bytes, "\r\n") || span_take_prefix(&bytes, "\r"))
            *out = '\n';
        else if (span_take_prefix(&bytes, "\u00A0"))
            *out = ' ';
        else
            *out = *bytes.start++;
        line += *out++ == '\n';
    }
    if (is_whole && span_is_empty(bytes))
        return text;
    text_printf(error, "%s:%zu: this is not text in UTF-8 or UTF-16; save the file as UTF-8", path, line);
    return NULL;
}
