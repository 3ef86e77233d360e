#include "preload/supervisor/output/destinations.h"

#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/rollback/inherited.h"

/* Where a stream ends up. The program may have kept one of our pipes from an earlier unit. */
static FileIdentity target_of(const Destinations *destinations, FileIdentity found)
{
    const int *forwarded_to = table_find(&destinations->own_pipes, file_identity_key(found));
    return forwarded_to != NULL ? inherited_identity(*forwarded_to) : found;
}

void destinations_open(Destinations *destinations, const FileIdentity found[STREAM_COUNT])
{
    const FileIdentity targets[] = {target_of(destinations, found[0]), target_of(destinations, found[1])};
    destinations->are_merged = file_identity_equal(targets[0], targets[1]);
    for (int i = 0; i < STREAM_COUNT; i++) {
        const int standard = destinations->are_merged ? STDOUT_FILENO : STDOUT_FILENO + i;
        /* A test may read back at once what goes to a stream that the program has redirected. */
        if (targets[i].inode == 0 || !file_identity_equal(targets[i], inherited_identity(standard)))
            destinations->streams[i] = (Destination){.descriptor = -1};
        else if (session.supervisor == 0)
            destinations->streams[i] = (Destination){descriptor_copy_aside(STDOUT_FILENO + i), true};
    }
    if (session.supervisor == 0 && destinations->streams[1].descriptor >= 0)
        console_use_descriptor(destinations->streams[1].descriptor);
}

void destinations_close(Destinations *destinations)
{
    for (int i = 0; i < STREAM_COUNT; i++) {
        if (destinations->streams[i].is_opened)
            close(destinations->streams[i].descriptor);
        destinations->streams[i] = (Destination){.descriptor = STDOUT_FILENO + i};
    }
    console_use_descriptor(STDERR_FILENO);
}

StreamSet destinations_capturable(const Destinations *destinations)
{
    StreamSet streams = 0;
    for (int i = 0; i < STREAM_COUNT; i++) {
        if (destinations->streams[i].descriptor >= 0)
            streams |= (StreamSet)(1 << i);
    }
    return streams;
}
