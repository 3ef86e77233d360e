/* Notes which files the run reads or asks about. One that is only appended to is a log until it is looked at.
 */
#ifndef REPEAT_ROLLBACK_FILES_LOOKS_H
#define REPEAT_ROLLBACK_FILES_LOOKS_H

#include "preload/rollback/files/call.h"

/* Makes a call that changes nothing. It takes no lock. */
long looks_record(Call *call);
/* The same for one that opens for reading. */
long looks_record_open(Call *call);

#endif
