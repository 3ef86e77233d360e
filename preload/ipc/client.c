#include "preload/ipc/client.h"

#include "preload/base/status.h"
#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/linux/process_info.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

Session session;

static struct {
    pid_t owner;
    uint32_t index;
    Channel *channel;
    char *packet;
    volatile bool has_no_copies;
} client;

void client_open(uint32_t channel)
{
    client.owner = getpid();
    client.index = channel;
    client.channel = &session.shared->channels[channel];
    if (client.packet == NULL)
        client.packet = pages_map(PACKET_SIZE);
}

bool client_is_ours(void)
{
    return client.has_no_copies || client.owner == getpid();
}

void client_promise_no_copies(bool promise)
{
    client.has_no_copies = promise;
}

pid_t client_owner(void)
{
    return client.owner;
}

uint32_t client_channel_index(void)
{
    return client.index;
}

Channel *client_channel(void)
{
    return client.channel;
}

void client_write_address(char *address, size_t size)
{
    snprintf(address, size, ":%x:%x:%x", (unsigned)session.supervisor, (unsigned)session.shared_descriptor,
             client.index);
}

static unsigned long take_field(const char **cursor)
{
    const char *separator = strchr(*cursor, ':');
    return separator != NULL ? strtoul(separator + 1, (char **)cursor, 16) : 0;
}

Channel *client_find_channel(const char *address)
{
    static Channel *found;
    const pid_t supervisor = (pid_t)take_field(&address);
    const int number = (int)take_field(&address);
    const unsigned long index = take_field(&address);
    if (found != NULL || supervisor <= 0 || index >= CHANNEL_COUNT ||
        !process_descends_from(getpid(), supervisor))
        return found;
    const int descriptor = descriptor_open_from(supervisor, number, O_RDWR);
    if (descriptor < 0)
        return NULL;
    struct stat status;
    Shared *shared =
        fstat(descriptor, &status) == 0 && status.st_size == sizeof(Shared) ? shared_map(descriptor) : NULL;
    close(descriptor);
    found = shared != NULL ? &shared->channels[index] : NULL;
    return found;
}

static void call_supervisor(void)
{
    if (session.supervisor == 0)
        session.serve_within();
    else
        shared_ring_doorbell(session.shared);
}

static void end_if_abandoned(void)
{
    if (session.supervisor == 0 || (kill(session.supervisor, 0) != 0 && errno == ESRCH))
        _exit(STATUS_CANNOT_GO_ON);
}

static uint32_t put(const Message *message)
{
    uint32_t position = 0;
    while (!channel_put(client.channel, message, &position)) {
        call_supervisor();
        end_if_abandoned();
        clock_sleep(MILLISECOND / 20);
    }
    return position;
}

void client_post_as_owner(Message message)
{
    const int saved_errno = errno;
    const bool was_filling = channel_is_filling(client.channel);
    put(&message);
    if (session.supervisor == 0 || (!was_filling && channel_is_filling(client.channel)))
        call_supervisor();
    errno = saved_errno;
}

void client_post(Message message)
{
    if (client_is_ours())
        client_post_as_owner(message);
}

static Assignment await(uint32_t position, Message *answer)
{
    Channel *channel = client.channel;
    Assignment assignment;
    for (bool has_waited = false;; has_waited = true) {
        const uint32_t answered = channel->answered;
        const Taken taken = channel_take_answer(channel, position, &assignment, answer, client.packet);
        if (taken == TAKEN)
            return assignment;
        if (taken == CORRUPT) {
            console_error("the program has overwritten the library's state");
            _exit(STATUS_CANNOT_GO_ON);
        }
        if (has_waited)
            end_if_abandoned();
        word_wait(&channel->answered, answered, SECOND);
    }
}

Assignment client_ask(Message message, Message *answer)
{
    Message unwanted;
    if (answer == NULL)
        answer = &unwanted;
    *answer = (Message){0};
    if (!client_is_ours())
        return (Assignment){.action = ACTION_GO_ON};
    const int saved_errno = errno;
    message.awaits_answer = true;
    const uint32_t position = put(&message);
    call_supervisor();
    const Assignment assignment = await(position, answer);
    errno = saved_errno;
    return assignment;
}

bool client_ask_whether(Message question)
{
    Message answer;
    client_ask(question, &answer);
    return answer.kind == MESSAGE_YES;
}

Assignment client_await_first_assignment(void)
{
    Message answer;
    return await(FIRST_REQUEST, &answer);
}
