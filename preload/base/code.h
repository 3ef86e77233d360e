#ifndef REPEAT_BASE_CODE_H
#define REPEAT_BASE_CODE_H

/* The address of a function of any type. */
typedef void (*Code)(void);

#endif
