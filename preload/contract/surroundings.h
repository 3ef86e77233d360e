/* What differs between machines and between days, for `env` and `clock` chaos and for `diagnose`. */
#ifndef REPEAT_CONTRACT_SURROUNDINGS_H
#define REPEAT_CONTRACT_SURROUNDINGS_H

#include "preload/base/vector.h"

typedef Vector(const char *) Values;

/* Each list is in a fixed order, and holds only values that work on this machine. */
Values surroundings_time_zones(Arena *arena);
Values surroundings_locales(Arena *arena);
/* Where many are installed, the dozen that differ most in numbers, letters and sorting. */
Values surroundings_distinct_locales(Arena *arena);
Values surroundings_umasks(Arena *arena);
Values surroundings_folder_orders(Arena *arena);

/* A value of TZ with daylight-saving time, which needs no zone files. */
#define ZONE_WITH_DAYLIGHT_SAVING "CET-1CEST,M3.5.0,M10.5.0/3"

typedef enum Boundary {
    BOUNDARY_SECOND,
    BOUNDARY_MINUTE,
    BOUNDARY_HOUR,
    BOUNDARY_DAY,
    BOUNDARY_MONTH,
    BOUNDARY_YEAR,
    BOUNDARY_LEAP_DAY,
    BOUNDARY_DAYLIGHT_SAVING,
    BOUNDARY_COUNT,
} Boundary;

const char *boundary_name(Boundary boundary);

#endif
