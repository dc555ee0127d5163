#pragma once

#include <stdlib.h>

#include "../unit.h"

typedef struct Bytes {
    size_t size;
    uint8_t data[1200];
} Bytes;

/* "08 04 10" */
static inline Bytes hex(const char *text)
{
    Bytes bytes = { 0 };

    for (char *end; *text; text = end) {
        bytes.data[bytes.size++] = (uint8_t)strtoul(text, &end, 16);
        assert_ptr_not_equal(end, text);
    }
    return bytes;
}

static inline Bytes joined(Bytes first, Bytes second)
{
    memcpy(first.data + first.size, second.data, second.size);
    first.size += second.size;
    return first;
}

static inline Bytes slice(Bytes bytes, size_t start, size_t end)
{
    memmove(bytes.data, bytes.data + start, end - start);
    bytes.size = end - start;
    return bytes;
}

#define assert_bytes(actual, actual_size, expected)                                                \
    do {                                                                                           \
        Bytes expected_ = (expected);                                                              \
        assert_int_equal(actual_size, expected_.size);                                             \
        assert_memory_equal(actual, expected_.data, expected_.size);                               \
    } while (0)
