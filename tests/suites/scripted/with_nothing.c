#include "script.h"

int main(void)
{
    static ScriptCase cases[MOST_CASES];
    script_begin(cases, "suite:");
    return script_end(0);
}
