/*
 * The symbols by which a framework is recognised, for releases and builds that Debian does not ship.
 * Programs made from this are only ever read.
 */
#ifdef CHECK_MINOR
int check_major_version = 0;
int check_minor_version = CHECK_MINOR;
int check_micro_version = 1;

void srunner_run_all(void)
{
}
#endif

#ifdef RUNNER
void RUNNER(void)
{
}
#endif

#ifdef PRINTER
void PRINTER(void)
{
}
#endif

int main(void)
{
    return 0;
}
