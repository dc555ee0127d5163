#include "wattloop/base/memory.h"

#include <jansson.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define LARGEST_CACHED 1024 /* of the blocks that glibc keeps for each thread */

void mem_exhausted(void)
{
    fputs("wattloop: out of memory\n", stderr);
    abort();
}

static void *checked(void *block)
{
    if (!block)
        mem_exhausted();
    return block;
}

static void *allocate(size_t size)
{
    return checked(malloc(size ? size : 1));
}

/* jansson would give NULL, which to much of our code means "no value": to the store, "delete". */
__attribute__((constructor)) static void check_json_allocations(void)
{
    json_set_alloc_funcs(allocate, free);
}

void *mem_array(size_t count, size_t size)
{
    if (count > LARGEST_CACHED || size > LARGEST_CACHED || count * size > LARGEST_CACHED)
        return checked(calloc(count ? count : 1, size));
    /* glibc's malloc hands back what was just freed, and so is still warm; its calloc does not. */
    void *block = allocate(count * size);
    explicit_bzero(block, count * size); /* a compiler would turn memset into calloc again */
    return block;
}

void *mem_resize(void *block, size_t count, size_t size)
{
    return checked(reallocarray(block, count ? count : 1, size));
}

char *mem_format(const char *format, ...)
{
    char *text;
    va_list arguments;

    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return checked(length < 0 ? NULL : text);
}

char *mem_strdup(const char *text)
{
    return text ? checked(strdup(text)) : NULL;
}

void handle_free(struct uv_handle_s *handle)
{
    free(handle);
}

void *mem_reserve(void *items, size_t count, size_t *capacity, size_t size)
{
    if (count == *capacity) {
        *capacity = count ? 2 * count : 2;
        items = mem_resize(items, *capacity, size);
    }
    memset((char *)items + count * size, 0, size);
    return items;
}
