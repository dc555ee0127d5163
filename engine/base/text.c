#include "wattloop/base/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

char *buffer_extend(Buffer *buffer, size_t length)
{
    size_t needed = buffer->length + length + 1;

    if (!buffer->data || needed > buffer->capacity) {
        buffer->capacity = MAX_OF(2 * buffer->capacity, needed + 63);
        buffer->data = mem_resize(buffer->data, buffer->capacity, 1);
    }
    buffer->length += length;
    buffer->data[buffer->length] = '\0';
    return buffer->data + buffer->length - length;
}

void buffer_add(Buffer *buffer, const void *bytes, size_t length)
{
    char *end = buffer_extend(buffer, length);

    if (length)
        memcpy(end, bytes, length);
}

void buffer_printf(Buffer *buffer, const char *format, ...)
{
    va_list measuring, writing;

    va_start(measuring, format);
    va_copy(writing, measuring);
    int length = vsnprintf(NULL, 0, format, measuring);
    if (length >= 0)
        vsnprintf(buffer_extend(buffer, (size_t)length), (size_t)length + 1, format, writing);
    va_end(writing);
    va_end(measuring);
}

const char *buffer_text(const Buffer *buffer)
{
    return buffer->data && buffer->length ? buffer->data : "";
}

void buffer_deinit(Buffer *buffer)
{
    free(buffer->data);
    *buffer = (Buffer){ 0 };
}

size_t utf8_length(const char *text, size_t available)
{
    static const unsigned least[] = { 0, 0, 0x80, 0x800, 0x10000 };
    const unsigned char *bytes = (const unsigned char *)text;

    if (available == 0 || bytes[0] < 0x80)
        return available != 0;
    size_t length = bytes[0] >= 0xF0 ? 4 : bytes[0] >= 0xE0 ? 3 : 2;
    if (bytes[0] < 0xC0 || bytes[0] > 0xF4 || length > available)
        return 0;
    unsigned code = bytes[0] & (0x7FU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xC0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3FU);
    }
    bool surrogate = code >= 0xD800 && code <= 0xDFFF;
    return code < least[length] || code > 0x10FFFF || surrogate ? 0 : length;
}

bool utf8_valid(const char *text, size_t length)
{
    for (size_t at = 0, step; at < length; at += step) {
        step = utf8_length(text + at, length - at);
        if (step == 0)
            return false;
    }
    return true;
}

void text_copy(char *to, size_t size, const char *from)
{
    size_t at = 0;

    while (from[at]) {
        /* A NUL is no continuation byte, so this never reads past the end. */
        size_t step = utf8_length(from + at, 4);
        if (at + MAX_OF(step, 1) >= size)
            break;
        memmove(to + at, step ? from + at : "?", MAX_OF(step, 1));
        at += MAX_OF(step, 1);
    }
    to[at] = '\0';
}

void text_flatten(char *text)
{
    for (; *text; text++)
        if ((unsigned char)*text < ' ' || *text == 0x7F)
            *text = ' ';
}

int text_index(const char *const *list, const char *text)
{
    for (int i = 0; list[i]; i++)
        if (strcmp(list[i], text) == 0)
            return i;
    return -1;
}

bool text_is_snake_case(const char *text)
{
    return *text >= 'a' && *text <= 'z' &&
           !text[strspn(text, "abcdefghijklmnopqrstuvwxyz0123456789_")];
}

char *path_beside(const char *file, const char *path)
{
    const char *slash = file ? strrchr(file, '/') : NULL;

    if (path[0] == '/' || !slash)
        return mem_strdup(path);
    return mem_format("%.*s/%s", (int)(slash - file), file, path);
}
