#ifndef LISTING_FUNCTIONS_H
#define LISTING_FUNCTIONS_H

typedef int Function(int value);

Function *other_unit(int which);

static inline int from_header(int value) /* defines from_header */
{
    return value * value - 5;
}

#endif
