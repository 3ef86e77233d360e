/* Reads a job after handing it to the function that frees it. */
#include "suite.h"

typedef struct Job {
    char name[32];
    int cost;
} Job;

static void job_finish(Job *job)
{
    free(job);
}

TEST(reports_the_cost)
{
    Job *job = malloc(sizeof *job);
    *job = (Job){"resize", 7};
    job_finish(job);
    EXPECT(job->cost == 7); /* NOLINT(clang-analyzer-unix.Malloc): the fault */
}

int main(void)
{
    return RUN_SUITE("queue", MEMBER(reports_the_cost));
}
