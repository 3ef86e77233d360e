/* A constructor forgets one field. */
#include "suite.h"

typedef struct Session {
    char user[200];
    unsigned rights;
} Session;

enum { MAY_WRITE = 4 };

static Session *session_create(const char *user)
{
    Session *session = malloc(sizeof *session);
    snprintf(session->user, sizeof session->user, "%s", user);
    return session;
}

TEST(starts_without_rights)
{
    Session *session = session_create("guest");
    const unsigned rights = session->rights;
    free(session);
    EXPECT((rights & MAY_WRITE) == 0);
}

int main(void)
{
    return RUN_SUITE("session", MEMBER(starts_without_rights));
}
