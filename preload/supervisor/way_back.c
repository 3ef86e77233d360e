#include "preload/supervisor/way_back.h"

#include "preload/supervisor/notes.h"
#include "preload/supervisor/unit_run.h"

#define NEW_COPY "each attempt gets a new copy of the snapshot"

static const UnitRecord *explained;

static void say(const char *way, const char *why)
{
    if (unit_run.unit == NULL || !unit_run.unit->settings.verbose)
        return;
    explained = unit_run.unit;
    Text line = {0};
    text_printf(&line, "%s: %s, because %s", unit_run.unit->name, way, why);
    run_say_once(text_string(&line));
    text_release(&line);
}

void way_back_explain(const Message *message)
{
    if ((message->flags & FLAG_YES) != 0)
        say("attempts share one copy of the snapshot", "the framework gives each test a process of its own");
    else if (message->text == NULL)
        say("attempts are restored in place", "they change only what can be put back");
    else
        say(NEW_COPY, message->text);
}

static const char *why_copies(const Settings *settings)
{
    if (settings->scope == SCOPE_PROCESS)
        return "the unit is the whole program";
    if (settings->sandbox)
        return "each has a sandbox of its own";
    if (settings->rolls_back_files || settings->cleanup != NULL)
        return "files are put back or a command runs between attempts";
    return settings->delay > 0 ? "there is a delay between attempts" : "none before the last was clean";
}

void way_back_close(const UnitTerms *terms)
{
    const UnitRecord *unit = unit_run.unit;
    if (unit == NULL || unit == explained || unit->settings.criteria != CRITERIA_EVERY ||
        tally_attempts(&unit->tally) < 2)
        return;
    if (terms->isolation == ISOLATION_NONE)
        say("nothing is put back between attempts", "the isolation is none");
    else if (terms->isolation == ISOLATION_EXEC)
        say("each attempt starts the program again",
            unit->settings.isolation == ISOLATION_EXEC ? "the isolation is exec" : "a snapshot will not do");
    else
        say(NEW_COPY, why_copies(&unit->settings));
}
