/* repeat-run sets this variable for `repeat-inspect report`, whose table then reads as our lines on stderr.
 */
#ifndef REPEAT_LIB_SUMMARY_MARK_H
#define REPEAT_LIB_SUMMARY_MARK_H

#define HANDSHAKE_SUMMARY "LIBREPEAT_SUMMARY"

#endif
