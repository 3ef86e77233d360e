#include "preload/ipc/client.h"

#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/supervisor.h"
#include "preload/support/status.h"

#include <errno.h>
#include <signal.h>
#include <unistd.h>

static struct {
    pid_t speaker;
    uint32_t index;
    Lane *lane;
    char *packet;
} link_state;

void link_open(uint32_t lane)
{
    link_state.speaker = getpid();
    link_state.index = lane;
    link_state.lane = &session.shared->lanes[lane];
    if (link_state.packet == NULL)
        link_state.packet = pages_map(PACKET_SIZE);
}

bool link_is_ours(void)
{
    return link_state.speaker == getpid();
}

pid_t link_speaker(void)
{
    return link_state.speaker;
}

uint32_t link_lane_index(void)
{
    return link_state.index;
}

Lane *link_lane(void)
{
    return link_state.lane;
}

static void call_supervisor(void)
{
    if (session.supervisor == 0)
        supervisor_serve_once();
    else
        shared_ring_bell(session.shared);
}

static void end_if_abandoned(void)
{
    if (session.supervisor == 0 || (kill(session.supervisor, 0) != 0 && errno == ESRCH))
        _exit(STATUS_CANNOT_GO_ON);
}

static uint32_t put(const Message *message)
{
    uint32_t position = 0;
    while (!lane_put(link_state.lane, message, &position)) {
        call_supervisor();
        end_if_abandoned();
        clock_sleep(MILLISECOND / 20);
    }
    return position;
}

void link_post_as_speaker(Message message)
{
    const int saved_errno = errno;
    const bool was_filling = lane_is_filling(link_state.lane);
    put(&message);
    if (session.supervisor == 0 || (!was_filling && lane_is_filling(link_state.lane)))
        call_supervisor();
    errno = saved_errno;
}

void link_post(Message message)
{
    if (link_is_ours())
        link_post_as_speaker(message);
}

static Order await(uint32_t position, Message *answer)
{
    Lane *lane = link_state.lane;
    Order order;
    for (bool has_waited = false;; has_waited = true) {
        const uint32_t answered = lane->answered;
        const Taken taken = lane_take_answer(lane, position, &order, answer, link_state.packet);
        if (taken == TAKEN)
            return order;
        if (taken == CORRUPT) {
            console_error("the program has overwritten the library's state");
            _exit(STATUS_CANNOT_GO_ON);
        }
        if (has_waited)
            end_if_abandoned();
        word_wait(&lane->answered, answered, SECOND);
    }
}

Order link_ask(Message message, Message *answer)
{
    Message unwanted;
    if (answer == NULL)
        answer = &unwanted;
    *answer = (Message){0};
    if (!link_is_ours())
        return (Order){.action = ACTION_GO_ON};
    const int saved_errno = errno;
    message.flags |= FLAG_WAITS;
    const uint32_t position = put(&message);
    call_supervisor();
    const Order order = await(position, answer);
    errno = saved_errno;
    return order;
}

Order link_await_first_order(void)
{
    Message answer;
    return await(FIRST_REQUEST, &answer);
}
