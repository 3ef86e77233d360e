/* A library under test, built once right and once wrong. */
#ifndef ANSWER
#define ANSWER 42
#endif

int answer(void);

int answer(void)
{
    return ANSWER;
}
