#include "preload/ipc/channel.h"

#include "preload/base/span.h"
#include "preload/linux/valgrind.h"

#include <inttypes.h>
#include <limits.h>
#include <linux/futex.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A message on the wire: this, then its two strings. */
typedef struct Header {
    Key check;
    uint32_t position;
    uint16_t text_size; /* with the terminator; 0 for NULL */
    uint16_t file_size;
    Message message;
} Header;

/* A message has at most two strings. These point at its members that hold them, or are NULL. */
typedef struct Strings {
    const char **text;
    const char **file;
} Strings;

/* Positions are multiples of 8, so this one is never answered. */
#define NOTHING_ANSWERED UINT32_C(1)

static SealedPosition seal(uint32_t position)
{
    return (SealedPosition)(position * UINT32_C(0x9E3779B1) + UINT32_C(0x7F4A7C15)) << 32 | position;
}

static bool unseal(SealedPosition sealed, uint32_t *position)
{
    *position = (uint32_t)sealed;
    return sealed == seal(*position);
}

Shared *shared_map(int descriptor)
{
    /* A page before and after stops a write that runs off a neighbouring mapping. */
    const size_t margin = alignof(Shared);
    char *area = mmap(NULL, sizeof(Shared) + 3 * margin, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (area == MAP_FAILED)
        return NULL;
    char *start = area + 2 * margin - (uintptr_t)area % margin;
    const int flags = MAP_SHARED | MAP_FIXED | MAP_NORESERVE | (descriptor < 0 ? MAP_ANONYMOUS : 0);
    void *shared = mmap(start, sizeof(Shared), PROT_READ | PROT_WRITE, flags, descriptor, 0);
    return shared == MAP_FAILED ? NULL : shared;
}

void word_wake(_Atomic uint32_t *word)
{
    syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}

void word_wait(_Atomic uint32_t *word, uint32_t unchanged, Nanoseconds patience)
{
    /* The kernel's own layout, which has no 64-bit time on 32-bit machines. */
    const long timeout[2] = {(long)(patience / SECOND), (long)(patience % SECOND)};
    syscall(SYS_futex, word, FUTEX_WAIT, unchanged, timeout, NULL, 0);
}

void shared_ring_doorbell(Shared *shared)
{
    shared->doorbell++;
    word_wake(&shared->doorbell);
}

void shared_set_final_signal(Shared *shared, int final_signal)
{
    shared->final_signal = final_signal;
    shared->final_check = key_mix(0, (uint64_t)final_signal);
}

int shared_final_signal(const Shared *shared)
{
    const int final_signal = shared->final_signal;
    return shared->final_check == key_mix(0, (uint64_t)final_signal) ? final_signal : -1;
}

bool tickets_take(Tickets *tickets, uint64_t *ticket)
{
    const Nanoseconds deadline = tickets->deadline;
    if (deadline != 0 && clock_now() >= deadline)
        return false;
    *ticket = tickets->next;
    while (*ticket < tickets->limit) {
        if (atomic_compare_exchange_weak(&tickets->next, ticket, *ticket + 1))
            return true;
    }
    return false;
}

void seeds_add_text(const Seeds *seeds, Text *text)
{
    for (unsigned source = 0; source < SEED_SOURCE_COUNT; source++) {
        for (uint32_t i = 0; i < seeds->counts[source] && i < MOST_SEEDS; i++) {
            const uint64_t *words = seeds->values[source][i].words;
            text_printf(text, "%s%u:%" PRIx64 ":%" PRIx64, text->length > 0 ? "," : "", source, words[0],
                        words[1]);
        }
    }
}

void seeds_parse(Seeds *seeds, const char *text)
{
    for (Span rest = span_of(text); !span_is_empty(rest);) {
        char *end = NULL;
        Seed seed = {{0}};
        const unsigned long source = strtoul(span_take_until(&rest, ',').start, &end, 10);
        for (size_t i = 0; i < 2 && *end == ':'; i++)
            seed.words[i] = strtoull(end + 1, &end, 16);
        if ((*end != ',' && *end != '\0') || source >= SEED_SOURCE_COUNT ||
            seeds->counts[source] >= MOST_SEEDS)
            return;
        seeds->values[source][seeds->counts[source]++] = seed;
    }
}

void channel_reset(Channel *channel)
{
    memset((void *)channel, 0, offsetof(Channel, ring));
    channel->head = seal(0);
    channel->last_answered = seal(NOTHING_ANSWERED);
    channel->answered = NOTHING_ANSWERED;
}

static Strings strings_of(Message *message)
{
    switch (message->kind) {
    case MESSAGE_PLACE:
        return (Strings){&message->place.name, &message->place.file};
    case MESSAGE_OUTCOME:
        return (Strings){&message->outcome.message, &message->outcome.file};
    case MESSAGE_VERDICT:
        return (Strings){&message->verdict.cause.message, &message->verdict.cause.file};
    case MESSAGE_FUNCTION:
        return (Strings){NULL, &message->function.module};
    case MESSAGE_NOTE:
        return (Strings){&message->note.warning, NULL};
    case MESSAGE_REPORT_FILE:
        return (Strings){NULL, &message->path};
    case MESSAGE_UNIT_BEGIN:
    case MESSAGE_SETUPS_KEPT:
        return (Strings){&message->unit.name, NULL};
    case MESSAGE_SNAPSHOT:
        return (Strings){&message->snapshot.obstacle, NULL};
    case MESSAGE_FINDING:
        return (Strings){&message->finding.summary, NULL};
    case MESSAGE_MEMBER_TEST:
    case MESSAGE_NOT_RUN_YET:
    case MESSAGE_QUARANTINED:
    case MESSAGE_ASK_MUTED:
        return (Strings){&message->test.id, &message->test.reason};
    case MESSAGE_TEST_STARTED:
    case MESSAGE_RESOLVE:
    case MESSAGE_TEST_ENDED:
    case MESSAGE_FIXTURE_FAILED:
        return (Strings){&message->step.outcome.message, &message->step.outcome.file};
    case MESSAGE_WARN:
    case MESSAGE_REFUSE:
    case MESSAGE_SPOILED:
    case MESSAGE_IN_PLACE:
    case MESSAGE_VARIED:
    case MESSAGE_OWNER:
        return (Strings){&message->text, NULL};
    case MESSAGE_GO_ON:
    case MESSAGE_YES:
    case MESSAGE_LOCATE:
    case MESSAGE_SEND_DESCRIPTOR:
    case MESSAGE_OFFER_PIPE:
    case MESSAGE_EXITING:
    case MESSAGE_MEMBER_FIXTURE:
    case MESSAGE_READY:
    case MESSAGE_COPY_FAILED:
    case MESSAGE_COPY_ENDED:
    case MESSAGE_ATTEMPT_STARTED:
    case MESSAGE_STEP_HANGS:
    case MESSAGE_STEP_TIMED_OUT:
    case MESSAGE_ASK_ACCEPTANCE:
    case MESSAGE_ATTEMPT_ENDED:
        break;
    }
    return (Strings){NULL, NULL};
}

static uint16_t string_size(const char *string, size_t longest)
{
    return string == NULL ? 0 : (uint16_t)(strnlen(string, longest) + 1);
}

static uint32_t packet_size(const Header *header)
{
    return ((uint32_t)sizeof *header + header->text_size + header->file_size + 7) & ~UINT32_C(7);
}

static Key checksum(const Header *header, const char *text, const char *file)
{
    Key check = key_of_bytes(&header->position, sizeof *header - offsetof(Header, position));
    if (header->text_size > 0)
        check = key_mix(check, key_of_bytes(text, header->text_size - 1U));
    if (header->file_size > 0)
        check = key_mix(check, key_of_bytes(file, header->file_size - 1U));
    return check;
}

/* A message that is ready to be written. */
typedef struct Packet {
    Header header;
    const char *text;
    const char *file;
} Packet;

static void pack(Packet *packet, const Message *message, uint32_t position)
{
    Header *header = &packet->header;
    header->message = *message;
    const Strings strings = strings_of(&header->message);
    packet->text = strings.text != NULL ? *strings.text : NULL;
    packet->file = strings.file != NULL ? *strings.file : NULL;
    header->position = position;
    header->text_size = string_size(packet->text, LONGEST_MESSAGE);
    header->file_size = string_size(packet->file, LONGEST_FILE);
    /* This also keeps the compiler from giving the padding one value for the checksum and another for the
     * ring. */
    valgrind_make_defined(header, sizeof *header);
    header->check = checksum(header, packet->text, packet->file);
}

static void copy_in(char *ring, size_t capacity, size_t position, const void *bytes, size_t length)
{
    const size_t start = position % capacity;
    const size_t first = length < capacity - start ? length : capacity - start;
    memcpy(ring + start, bytes, first);
    if (first < length)
        memcpy(ring, (const char *)bytes + first, length - first);
}

static void copy_out(const char *ring, size_t capacity, size_t position, void *bytes, size_t length)
{
    const size_t start = position % capacity;
    const size_t first = length < capacity - start ? length : capacity - start;
    memcpy(bytes, ring + start, first);
    memcpy((char *)bytes + first, ring, length - first);
}

static void encode(char *ring, size_t capacity, size_t position, const Packet *packet)
{
    const Header *header = &packet->header;
    copy_in(ring, capacity, position, header, sizeof *header);
    position += sizeof *header;
    if (header->text_size > 0)
        copy_in(ring, capacity, position, packet->text, header->text_size - 1U);
    if (header->file_size > 0)
        copy_in(ring, capacity, position + header->text_size, packet->file, header->file_size - 1U);
}

static const char *terminate(char *string, uint16_t size)
{
    if (size == 0)
        return NULL;
    string[size - 1] = '\0';
    return string;
}

static bool decode(const char *ring, size_t capacity, size_t position, Header *header, Message *message,
                   char *packet)
{
    copy_out(ring, capacity, position, header, sizeof *header);
    if (header->text_size > LONGEST_MESSAGE + 1 || header->file_size > LONGEST_FILE + 1)
        return false;
    copy_out(ring, capacity, position + sizeof *header, packet,
             (size_t)header->text_size + header->file_size);
    const char *text = terminate(packet, header->text_size);
    const char *file = terminate(packet + header->text_size, header->file_size);
    if (header->check != checksum(header, text, file))
        return false;
    *message = header->message;
    const Strings strings = strings_of(message);
    if (strings.text != NULL)
        *strings.text = text;
    if (strings.file != NULL)
        *strings.file = file;
    return true;
}

bool channel_put(Channel *channel, const Message *message, uint32_t *position)
{
    uint32_t head = 0;
    if (!unseal(channel->head, &head))
        return false;
    Packet packet;
    pack(&packet, message, head);
    if (head - channel->tail > RING_SIZE - packet_size(&packet.header))
        return false;
    encode(channel->ring, RING_SIZE, head, &packet);
    *position = head + packet_size(&packet.header);
    channel->head = seal(*position);
    return true;
}

bool channel_is_filling(const Channel *channel)
{
    return (uint32_t)channel->head - channel->tail > RING_SIZE / 2;
}

Taken channel_take(Channel *channel, uint32_t *tail, Message *message, char *packet)
{
    uint32_t head = 0;
    if (!unseal(channel->head, &head))
        return CORRUPT;
    const uint32_t waiting = head - *tail;
    if (waiting == 0) {
        channel->tail = *tail;
        return NOTHING_TO_TAKE;
    }
    Header header;
    if (waiting > RING_SIZE || !decode(channel->ring, RING_SIZE, *tail, &header, message, packet) ||
        header.position != *tail || packet_size(&header) > waiting)
        return CORRUPT;
    *tail += packet_size(&header);
    channel->tail = *tail;
    return TAKEN;
}

void channel_answer(Channel *channel, uint32_t position, const Assignment *assignment, const Message *answer)
{
    Packet packet;
    pack(&packet, answer, position);
    encode(channel->answer, PACKET_SIZE, 0, &packet);
    valgrind_make_defined(assignment, sizeof *assignment);
    memcpy(&channel->assignment, assignment, sizeof *assignment);
    channel->assignment_check = key_of_bytes(assignment, sizeof *assignment);
    channel->last_answered = seal(position);
    channel->answered = position;
    word_wake(&channel->answered);
}

Taken channel_take_answer(const Channel *channel, uint32_t position, Assignment *assignment, Message *answer,
                          char *packet)
{
    uint32_t answered = 0;
    if (!unseal(channel->last_answered, &answered))
        return CORRUPT;
    if (answered != position)
        return NOTHING_TO_TAKE;
    Header header;
    memcpy(assignment, &channel->assignment, sizeof *assignment);
    const bool intact = decode(channel->answer, PACKET_SIZE, 0, &header, answer, packet) &&
                        header.position == position &&
                        channel->assignment_check == key_of_bytes(assignment, sizeof *assignment);
    return intact ? TAKEN : CORRUPT;
}
