/* Reading what the controller keeps in the store. What is missing or of another type gives 0. */
#pragma once

#include "wattloop/store/store.h"

static inline double record_number(const json_t *record, const char *key)
{
    return json_number_value(json_object_get(record, key));
}

/* A time or a duration. */
static inline int64_t record_time(const json_t *record, const char *key)
{
    return json_integer_value(json_object_get(record, key));
}

static inline bool record_flag(const json_t *record, const char *key)
{
    return json_is_true(json_object_get(record, key));
}
