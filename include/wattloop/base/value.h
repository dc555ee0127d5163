/* What a tag holds, and how far it can be trusted. Any thread. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

/* Longest text value, with its NUL. */
#define VALUE_TEXT_SIZE 128

typedef enum { VALUE_NIL, VALUE_BOOLEAN, VALUE_INTEGER, VALUE_REAL, VALUE_TEXT } ValueType;

typedef struct Value {
    ValueType type;
    union {
        bool boolean;
        int64_t integer;
        double real;
        const char *text; /* borrowed; valid UTF-8 */
    };
} Value;

typedef enum { QUALITY_UNKNOWN, QUALITY_GOOD, QUALITY_STALE, QUALITY_INVALID } Quality;
typedef enum { SEVERITY_NONE, SEVERITY_INFO, SEVERITY_WARNING, SEVERITY_CRITICAL } Severity;

/* Indexed by the enumerations, and ended by NULL. SEVERITY_NONE is "off". */
extern const char *const quality_names[];
extern const char *const severity_names[];

#define VALUE_NONE ((Value){ .type = VALUE_NIL })
#define VALUE_OF_BOOLEAN(b) ((Value){ .type = VALUE_BOOLEAN, .boolean = (b) })
#define VALUE_OF_INTEGER(i) ((Value){ .type = VALUE_INTEGER, .integer = (i) })
#define VALUE_OF_REAL(r) ((Value){ .type = VALUE_REAL, .real = (r) })
#define VALUE_OF_TEXT(t) ((Value){ .type = VALUE_TEXT, .text = (t) })

static inline bool value_is_number(Value value)
{
    return value.type == VALUE_INTEGER || value.type == VALUE_REAL;
}

/* A boolean gives 0 or 1; nil and text give NaN. */
double value_number(Value value);
/* 5 equals 5.0. */
bool value_equal(Value a, Value b);

/* Keeps a value with a copy of its text. `kept` starts as nil; keep VALUE_NONE to free it. */
void value_keep(Value *kept, Value value);

typedef struct ValueText {
    char text[VALUE_TEXT_SIZE];
} ValueText;

/* "nil", "true", "12.4", or the text itself. */
ValueText value_text(Value value);
/* As typed on a command line: true and false, a number, or else the text itself (borrowed). */
Value value_parse(const char *text);

/* A new reference. Dump with JSON_FLAGS, so that 12.4 is not written 12.400000000000000355. */
json_t *value_to_json(Value value);
/* Borrows the text. An array, an object or NULL gives nil. */
Value value_from_json(const json_t *json);
/* Roughly the bytes that it takes in memory, alike on every machine. Accepts NULL. */
size_t json_footprint(const json_t *json);
#define JSON_FLAGS (JSON_REAL_PRECISION(15) | JSON_ENCODE_ANY)
