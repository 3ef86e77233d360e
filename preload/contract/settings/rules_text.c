#include "preload/contract/settings/rules_text.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    BYTE_ORDER_MARK = 0xFEFF,
    HIGH_SURROGATES = 0xD800,
    LOW_SURROGATES = 0xDC00,
    PAST_SURROGATES = 0xE000,
    PAST_UNICODE = 0x110000,
};

typedef struct Encoding {
    size_t width; /* bytes in a code unit */
    bool big_endian;
} Encoding;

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

static uint32_t unit_at(const char *bytes, Encoding encoding)
{
    uint32_t unit = 0;
    for (size_t i = 0; i < encoding.width; i++)
        unit = unit << 8 | (unsigned char)bytes[encoding.big_endian ? i : encoding.width - 1 - i];
    return unit;
}

/* A rules file starts with a byte-order mark or an ASCII character, and either shows a wide encoding. */
static Encoding detect_encoding(Span bytes)
{
    static const Encoding wide[] = {{4, false}, {4, true}, {2, false}, {2, true}};
    for (size_t i = 0; i < sizeof wide / sizeof *wide; i++) {
        if (span_length(bytes) < wide[i].width)
            continue;
        const uint32_t first = unit_at(bytes.start, wide[i]);
        if (first == BYTE_ORDER_MARK || (first > 0 && first < 0x80))
            return wide[i];
    }
    return (Encoding){1, false};
}

static char *put_utf8(char *out, uint32_t character)
{
    static const unsigned char leads[] = {0x00, 0xC0, 0xE0, 0xF0};
    unsigned following = character < 0x80 ? 0 : character < 0x800 ? 1 : character < 0x10000 ? 2 : 3;
    *out++ = (char)(leads[following] | character >> 6 * following);
    while (following-- > 0)
        *out++ = (char)(0x80 | (character >> 6 * following & 0x3F));
    return out;
}

static uint32_t take_unit(Span *bytes, Encoding encoding)
{
    if (span_length(*bytes) < encoding.width)
        return 0;
    bytes->start += encoding.width;
    return unit_at(bytes->start - encoding.width, encoding);
}

/* 0 for what cannot be in a text file. */
static uint32_t take_character(Span *bytes, Encoding encoding)
{
    const uint32_t unit = take_unit(bytes, encoding);
    if (unit < HIGH_SURROGATES || unit >= PAST_SURROGATES)
        return unit < PAST_UNICODE ? unit : 0;
    const uint32_t low = take_unit(bytes, encoding);
    if (unit >= LOW_SURROGATES || low < LOW_SURROGATES || low >= PAST_SURROGATES)
        return 0;
    return 0x10000 + ((unit - HIGH_SURROGATES) << 10) + (low - LOW_SURROGATES);
}

/* In place. Marks turn up in mid-file when files are joined, and no-break spaces when text is pasted. */
static void drop_invisible(char *text)
{
    char *out = text;
    for (Span rest = span_of(text); !span_is_empty(rest);) {
        if (span_take_prefix(&rest, "\xEF\xBB\xBF") || span_take_prefix(&rest, "\xE2\x80\x8B"))
            continue;
        if (span_take_prefix(&rest, "\xC2\xA0"))
            *out++ = ' ';
        else
            *out++ = *rest.start++;
    }
    *out = '\0';
}

const char *rules_text_decode(Arena *arena, const char *path, Span bytes, Text *error)
{
    const Encoding encoding = detect_encoding(bytes);
    char *const text = arena_alloc(arena, span_length(bytes) + 1, 2);
    char *out = text;
    size_t line = 1;
    for (uint32_t previous = 0; !span_is_empty(bytes);) {
        const uint32_t character = take_character(&bytes, encoding);
        if (character == 0) {
            text_printf(error, "%s:%zu: this is not text in UTF-8 or UTF-16; save the file as UTF-8", path,
                        line);
            return NULL;
        }
        if (character == '\r' || (character == '\n' && previous != '\r')) {
            *out++ = '\n';
            line++;
        } else if (encoding.width == 1 && character != '\n') {
            *out++ = (char)character;
        } else if (character != '\n') {
            out = put_utf8(out, character);
        }
        previous = character;
    }
    drop_invisible(text);
    return text;
}
