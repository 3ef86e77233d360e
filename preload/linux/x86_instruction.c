#include "preload/linux/x86_instruction.h"

#include <string.h>

enum { LONGEST_INSTRUCTION = 15, MOST_BYTES_READ = 32, REX_B = 1, REX_X = 2, REX_R = 4, REX_W = 8 };

/*
 * What follows each opcode, sixteen to a row:
 *   .  nothing         m  ModRM           p  it is a prefix         x  invalid or an escape
 *   b  1 byte          w  2 bytes         e  3 bytes                j  4 bytes
 *   o  8 bytes         z  2 or 4 bytes    v  2, 4 or 8 bytes
 *   B  ModRM and b     Z  ModRM and z     t  ModRM, then an immediate only for TEST
 */
static const char first_map[] = "mmmmbzxxmmmmbzxx"
                                "mmmmbzxxmmmmbzxx"
                                "mmmmbzpxmmmmbzpx"
                                "mmmmbzpxmmmmbzpx"
                                "pppppppppppppppp"
                                "................"
                                "xxxmppppzZbB...."
                                "bbbbbbbbbbbbbbbb"
                                "BZxBmmmmmmmmmmmm"
                                "..........x....."
                                "oooo....bz......"
                                "bbbbbbbbvvvvvvvv"
                                "BBw.xxBZe.w..bx."
                                "mmmmxxx.mmmmmmmm"
                                "bbbbbbbbjjxb...."
                                "p.pp..tt......mm";
static const char second_map[] = "mmmmx.....x.xm.B"
                                 "mmmmmmmmmmmmmmmm"
                                 "mmmmxxxxmmmmmmmm"
                                 "........xxxxxxxx"
                                 "mmmmmmmmmmmmmmmm"
                                 "mmmmmmmmmmmmmmmm"
                                 "mmmmmmmmmmmmmmmm"
                                 "BBBBmmm.mmmmmmmm"
                                 "jjjjjjjjjjjjjjjj"
                                 "mmmmmmmmmmmmmmmm"
                                 "...mBmxx...mBmmm"
                                 "mmmmmmmmmmBmmmmm"
                                 "mmBmBBBm........"
                                 "mmmmmmmmmmmmmmmm"
                                 "mmmmmmmmmmmmmmmm"
                                 "mmmmmmmmmmmmmmmm";

typedef struct Decoder {
    const uint8_t *next;
    unsigned rex;
    bool short_operand;
    bool is_locked;
    bool has_segment;
} Decoder;

static int64_t take_signed(Decoder *decoder, size_t width)
{
    uint64_t value = 0;
    for (size_t i = 0; i < width; i++)
        value |= (uint64_t)*decoder->next++ << 8 * i;
    const uint64_t sign = width == 0 ? 0 : UINT64_C(1) << (8 * width - 1);
    return (int64_t)((value ^ sign) - sign);
}

static void take_prefixes(Decoder *decoder)
{
    for (int count = 0; count < LONGEST_INSTRUCTION && first_map[*decoder->next] == 'p'; count++) {
        const unsigned prefix = *decoder->next++;
        decoder->short_operand |= prefix == 0x66;
        decoder->is_locked |= prefix == 0xf0;
        decoder->has_segment |= prefix == 0x64 || prefix == 0x65;
        decoder->rex = (prefix & 0xf0) == 0x40 ? prefix : 0;
    }
}

static unsigned take_map(Decoder *decoder)
{
    const uint8_t *bytes = decoder->next;
    /* VEX and EVEX hold the REX bits inverted. */
    const unsigned extension = (unsigned)(uint8_t)~bytes[1] >> 5;
    switch (bytes[0]) {
    case 0x0f:
        decoder->next += bytes[1] == 0x38 || bytes[1] == 0x3a ? 2 : 1;
        return bytes[1] == 0x38 ? 2 : bytes[1] == 0x3a ? 3 : 1;
    case 0xc5:
        decoder->rex = extension & REX_R;
        decoder->next += 2;
        return 1;
    case 0xc4:
    case 0x62:
        decoder->rex = extension;
        decoder->next += bytes[0] == 0xc4 ? 3 : 4;
        return bytes[1] & 7;
    default:
        return 0;
    }
}

static void take_operand(Decoder *decoder, X86Instruction *instruction)
{
    const unsigned modrm = *decoder->next++;
    const unsigned mode = modrm >> 6;
    const unsigned rm = modrm & 7;
    instruction->reg = (modrm >> 3 & 7) | ((decoder->rex & REX_R) != 0 ? 8 : 0);
    instruction->rm = (instruction->rm & 8) | rm;
    if (mode == 3) {
        instruction->operand = X86_REGISTER;
        return;
    }
    const unsigned scaled = rm == 4 ? *decoder->next++ : 4 << 3 | rm;
    const unsigned base = scaled & 7;
    const unsigned index = (scaled >> 3 & 7) | (rm == 4 && (decoder->rex & REX_X) != 0 ? 8 : 0);
    instruction->base = mode == 0 && base == 5 ? X86_NO_REGISTER : (instruction->rm & 8) | base;
    instruction->index = index == 4 ? X86_NO_REGISTER : index;
    instruction->index_shift = scaled >> 6;
    const bool far = mode == 2 || (mode == 0 && base == 5);
    instruction->operand = mode == 0 && rm == 5 ? X86_RELATIVE : far ? X86_FAR : X86_NEAR;
    instruction->displacement = take_signed(decoder, far ? 4 : mode);
}

static size_t immediate_size(const Decoder *decoder, char form, const X86Instruction *instruction)
{
    const bool wide = (decoder->rex & REX_W) != 0;
    const size_t full = decoder->short_operand && !wide ? 2 : 4;
    switch (form) {
    case 'b':
    case 'B':
        return 1;
    case 'w':
        return 2;
    case 'e':
        return 3;
    case 'j':
        return 4;
    case 'o':
        return 8;
    case 'z':
    case 'Z':
        return full;
    case 'v':
        return wide ? 8 : full;
    case 't':
        return (instruction->reg & 7) > 1 ? 0 : instruction->opcode == 0xf6 ? 1 : full;
    default:
        return 0;
    }
}

bool x86_decode(const uint8_t *code, size_t size, X86Instruction *instruction)
{
    /* With padding behind the last instructions, one check at the end covers all the reads. */
    uint8_t padded[MOST_BYTES_READ + LONGEST_INSTRUCTION];
    const uint8_t *start = code;
    if (size == 0)
        return false;
    if (size < sizeof padded) {
        memset(padded, 0, sizeof padded);
        start = memcpy(padded, code, size);
    }
    Decoder decoder = {.next = start};
    take_prefixes(&decoder);
    const unsigned map = take_map(&decoder);
    const unsigned byte = *decoder.next++;
    const char form = (char)(map == 0 ? first_map[byte] : map == 1 ? second_map[byte] : map == 3 ? 'B' : 'm');
    *instruction =
        (X86Instruction){.opcode = map << 8 | byte, .rm = (byte & 7) | ((decoder.rex & REX_B) != 0 ? 8 : 0)};
    instruction->is_locked = decoder.is_locked;
    instruction->has_segment = decoder.has_segment;
    instruction->opcode_end = (size_t)(decoder.next - start);
    if (form == 'm' || form == 'B' || form == 'Z' || form == 't')
        take_operand(&decoder, instruction);
    instruction->immediate_size = immediate_size(&decoder, form, instruction);
    instruction->immediate = take_signed(&decoder, instruction->immediate_size);
    instruction->length = (size_t)(decoder.next - start);
    return form != 'x' && form != 'p' && instruction->length <= size;
}

bool x86_usually_writes(const X86Instruction *instruction)
{
    enum { COMPARE = 7, DECREMENT = 1 };
    const unsigned opcode = instruction->opcode;
    switch (opcode) {
    case 0x80 ... 0x83: /* arithmetic with a number */
        return (instruction->reg & 7) != COMPARE;
    case 0xfe ... 0xff:
        return (instruction->reg & 7) <= DECREMENT;
    case 0x86 ... 0x89: /* exchanges and stores */
    case 0xc6 ... 0xc7:
    case 0x111: /* stores of vectors */
    case 0x129:
    case 0x17f:
    case 0x1d6:
    case 0x190 ... 0x19f: /* of a condition */
        return true;
    default:
        return instruction->is_locked || (opcode >> 3 < COMPARE && (opcode & 6) == 0);
    }
}
