/*
 * Allocation. Everything that input can make grow has a limit of its own, so a failed allocation
 * means that the machine is out of memory: these abort, and the next start releases the outputs.
 * So do jansson's. Free with free(). Any thread.
 */
#pragma once

#include <stddef.h>
#include <stdlib.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))
#define MIN_OF(a, b) ((a) < (b) ? (a) : (b))
#define MAX_OF(a, b) ((a) > (b) ? (a) : (b))
#define PRINTF_LIKE(format_index, first) __attribute__((format(printf, format_index, first)))
#define UNUSED __attribute__((unused))
#define NEVER_NULL __attribute__((returns_nonnull))
/* Keeps an unusual case out of a function that runs for every tag, so that it stays short. */
#define OUT_OF_LINE __attribute__((noinline))

/* For a library's allocation that has failed. */
_Noreturn void mem_exhausted(void);

/* Zeroed. */
NEVER_NULL void *mem_array(size_t count, size_t size);
#define MEM_NEW(type) ((type *)mem_array(1, sizeof(type)))

NEVER_NULL void *mem_resize(void *block, size_t count, size_t size);
NEVER_NULL char *mem_format(const char *format, ...) PRINTF_LIKE(1, 2);
/* NULL gives NULL. */
char *mem_strdup(const char *text);
/* For uv_close, where the handle is the first member of its block. */
struct uv_handle_s;
void handle_free(struct uv_handle_s *handle);

/* A growing array, empty when zeroed. Pushing may move the items. */
#define VECTOR(type)                                                                               \
    struct {                                                                                       \
        type *items; /* NOLINT(bugprone-macro-parentheses) */                                      \
        size_t count, capacity;                                                                    \
    }

/* Appends a zeroed item and gives its address. */
#define VECTOR_PUSH(vector)                                                                        \
    ((vector).items =                                                                              \
         mem_reserve((vector).items, (vector).count, &(vector).capacity, sizeof(*(vector).items)), \
     &(vector).items[(vector).count++])

NEVER_NULL void *mem_reserve(void *items, size_t count, size_t *capacity, size_t size);
