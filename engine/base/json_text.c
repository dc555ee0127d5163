/* Only what needs no care is written here. Escapes and fractions are left to jansson. */
#include "wattloop/base/json_text.h"

#include <string.h>

static int add_bytes(const char *bytes, size_t size, void *text)
{
    buffer_add(text, bytes, size);
    return 0;
}

void json_text_print(Buffer *text, json_t *value, size_t flags)
{
    json_dump_callback(value ? value : json_null(), add_bytes, text, flags);
    json_decref(value);
}

static void print_string(Buffer *text, const char *string)
{
    const char *end = string;

    while (*end >= ' ' && *end <= '~' && *end != '"' && *end != '\\')
        end++;
    if (*end) {
        char *valid = mem_strdup(string);
        text_copy(valid, strlen(string) + 1, string);
        json_text_print(text, json_string(valid), JSON_PRINT_EXACTLY);
        free(valid);
        return;
    }
    char *space = buffer_extend(text, (size_t)(end - string) + 2);
    *space = '"';
    *(char *)mempcpy(space + 1, string, (size_t)(end - string)) = '"';
}

static void print_integer(Buffer *text, int64_t integer)
{
    char digits[sizeof("-9223372036854775808")], *end = digits + sizeof(digits), *first = end;

    for (int64_t rest = integer; rest != 0 || first == end; rest /= 10)
        *--first = (char)('0' + llabs(rest % 10));
    if (integer < 0)
        *--first = '-';
    buffer_add(text, first, (size_t)(end - first));
}

static void print_key(Buffer *text, const char *key)
{
    if (text->length && text->data[text->length - 1] != '{' && text->data[text->length - 1] != '[')
        *buffer_extend(text, 1) = ',';
    if (!key)
        return;
    print_string(text, key);
    *buffer_extend(text, 1) = ':';
}

void json_text_begin(Buffer *text, const char *key, char bracket)
{
    print_key(text, key);
    *buffer_extend(text, 1) = bracket;
}

void json_text_end(Buffer *text, char bracket)
{
    *buffer_extend(text, 1) = bracket;
}

void json_text_add(Buffer *text, const char *key, Value value)
{
    print_key(text, key);
    if (value.type == VALUE_TEXT)
        print_string(text, value.text);
    else if (value.type == VALUE_INTEGER)
        print_integer(text, value.integer);
    else
        json_text_print(text, value_to_json(value), JSON_PRINT_EXACTLY);
}

void json_text_add_tree(Buffer *text, const char *key, json_t *value)
{
    print_key(text, key);
    json_text_print(text, value, JSON_PRINT_EXACTLY);
}

void json_text_merge(Buffer *text, json_t *object)
{
    const char *key;
    json_t *value;

    json_object_foreach (object, key, value)
        json_text_add_tree(text, key, json_incref(value));
    json_decref(object);
}

json_t *json_text_to_tree(Buffer *text)
{
    json_t *tree = json_loads(buffer_text(text), JSON_READ_ALL, NULL);

    buffer_deinit(text);
    return tree;
}
