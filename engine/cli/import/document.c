#include "document.h"

#include <errno.h>
#include <glob.h>
#include <string.h>
#include <sys/stat.h>
#include <yaml.h>

#include "wattloop/base/dynamic.h"

#define MAX_DEPTH 64
#define MAX_VALUES 500000 /* an alias counts for all that it stands for */
#define BYTES_PER_VALUE 64
#define MAX_FILES 500

/* Our own members of an object. A key of the file that starts so is dropped. */
#define OWN "\x01"
#define FILE_KEY OWN "file"
#define LINE_KEY OWN "line"
#define TAG_KEY OWN "tag"
#define ARGUMENT_KEY OWN "argument"

#define LIBYAML_FUNCTIONS(X)                                                                       \
    X(parser_initialize) X(parser_set_input_string) X(parser_parse) X(parser_delete) X(event_delete)

struct Document {
#define X(name) __typeof__(yaml_##name) *(name);
    LIBYAML_FUNCTIONS(X)
#undef X
    bool follow;
    size_t values, files;
    int depth;       /* at which a file that is being merged starts */
    json_t *kept;    /* all that was lent out */
    json_t *secrets; /* by path: the file's contents, or null */
};

typedef struct Parser {
    Document *document;
    yaml_parser_t yaml;
    yaml_event_t event;
    json_t *file;
    json_t *anchors; /* by name: [value, its count of values] */
    Error *error;
} Parser;

Document *document_new(bool follow, Error *error)
{
    static const char *const files[] = { "libyaml-0.so.2", NULL };
    Document *document = MEM_NEW(Document);
#define X(name) { "yaml_" #name, &document->name },
    const DynamicFunction functions[] = { LIBYAML_FUNCTIONS(X){ NULL, NULL } };
#undef X

    document->follow = follow;
    document->kept = json_array();
    document->secrets = json_object();
    if (dynamic_load(files, "libyaml-0-2", functions, error))
        return document;
    document_free(document);
    return NULL;
}

void document_free(Document *document)
{
    if (!document)
        return;
    json_decref(document->kept);
    json_decref(document->secrets);
    free(document);
}

const char *node_tag(const json_t *value)
{
    return json_string_value(json_object_get(value, TAG_KEY));
}

const char *node_argument(const json_t *value)
{
    return json_string_value(json_object_get(value, ARGUMENT_KEY));
}

bool node_is_mapping(const json_t *value)
{
    return json_is_object(value) && !node_tag(value);
}

Place node_place(const json_t *mapping)
{
    const char *file = json_string_value(json_object_get(mapping, FILE_KEY));

    return (Place){ file ? file : "", (int)json_integer_value(json_object_get(mapping, LINE_KEY)) };
}

bool node_key_is_real(const char *key)
{
    return *key != *OWN;
}

static json_t *refuse(const Parser *parser, size_t line, const char *problem)
{
    error_format(parser->error, "", "%s:%zu: %s", json_string_value(parser->file), line + 1,
                 problem);
    return NULL;
}

#define REFUSE(parser, ...)                                                                        \
    (error_format((parser)->error, "", __VA_ARGS__),                                               \
     refuse(parser, (parser)->event.start_mark.line, (parser)->error->text))

/* What goes wrong when YAML is copied from a web page. `line` counts from 0. */
static const char *hint_for(const char *text, size_t line)
{
    for (; line > 0 && strchr(text, '\n'); line--)
        text = strchr(text, '\n') + 1;
    if (text[strspn(text, " ")] == '\t')
        return "; indent with spaces, not tabs";
    return *text == '`' ? "; remove the ``` lines" : "";
}

/* Copied text has no-break spaces, which YAML takes for letters. The caller frees it. */
static char *with_plain_spaces(const char *text, size_t length)
{
    char *plain = mem_array(length + 1, 1), *to = plain;

    for (size_t i = 0; i < length; i++) {
        bool no_break = i + 1 < length && memcmp(text + i, "\u00A0", 2) == 0;
        *to++ = no_break ? ' ' : text[i];
        i += no_break;
    }
    return plain;
}

static bool advance(Parser *parser)
{
    yaml_parser_t *yaml = &parser->yaml;

    parser->document->event_delete(&parser->event);
    if (parser->document->parser_parse(yaml, &parser->event))
        return true;
    size_t line = yaml->problem_mark.line;
    if (yaml->error == YAML_READER_ERROR)
        for (size_t i = line = 0; i < yaml->problem_offset; i++)
            line += yaml->input.string.start[i] == '\n';
    error_format(parser->error, "", "this is not YAML: %s%s", yaml->problem ? yaml->problem : "",
                 hint_for((const char *)yaml->input.string.start, line));
    refuse(parser, line, parser->error->text);
    return false;
}

static json_t *placed_object(const Parser *parser)
{
    return json_pack("{sO sI}", FILE_KEY, parser->file, LINE_KEY,
                     (json_int_t)parser->event.start_mark.line + 1);
}

/* By the rules of YAML 1.1, where 0x10 is 16, 010 is 8, and underscores mean nothing. */
static json_t *whole_number(const char *text)
{
    char digits[80], *to = digits, *end;

    if (!strchr("+-0123456789", *text) || strlen(text) >= sizeof(digits))
        return NULL;
    for (; *text; text++)
        if (*text != '_')
            *to++ = *text;
    *to = '\0';
    errno = 0;
    bool binary = strncmp(digits, "0b", 2) == 0;
    long long number = binary ? strtoll(digits + 2, &end, 2) : strtoll(digits, &end, 0);
    return end > digits && !*end && !errno ? json_integer(number) : NULL;
}

static json_t *read_scalar(const Parser *parser)
{
    static const char *const nulls[] = { "", "~", "null", "Null", "NULL", NULL };
    const char *text = (const char *)parser->event.data.scalar.value;
    const char *tag = (const char *)parser->event.data.scalar.tag;
    json_t *value = NULL;

    parser->document->values += parser->event.data.scalar.length / BYTES_PER_VALUE;
    if (tag && *tag == '!') {
        value = placed_object(parser);
        json_object_set_new(value, TAG_KEY, json_string_nocheck(tag));
        json_object_set_new(value, ARGUMENT_KEY, json_string_nocheck(text));
    } else if (parser->event.data.scalar.style == YAML_PLAIN_SCALAR_STYLE) {
        value = text_index(nulls, text) >= 0 ? json_null() : whole_number(text);
    }
    return value ? value : json_string_nocheck(text);
}

static json_t *read_alias(Parser *parser)
{
    const char *name = (const char *)parser->event.data.alias.anchor;
    const json_t *anchor = json_object_get(parser->anchors, name);

    if (!anchor)
        return REFUSE(parser, "*%.60s has no anchor &%.60s that ends before it", name, name);
    parser->document->values += (size_t)json_integer_value(json_array_get(anchor, 1));
    return json_incref(json_array_get(anchor, 0));
}

static json_t *read_node(Parser *parser, int depth);

static json_t *read_sequence(Parser *parser, int depth)
{
    json_t *list = json_array();

    while (advance(parser)) {
        if (parser->event.type == YAML_SEQUENCE_END_EVENT)
            return list;
        if (json_array_append_new(list, read_node(parser, depth + 1)) != 0)
            break;
    }
    json_decref(list);
    return NULL;
}

/* A later `<<` beats an earlier one, but within one list the first mapping wins. */
static bool merge(Parser *parser, int depth, json_t *merged, json_t *source)
{
    Document *document = parser->document;
    int outer = document->depth;

    for (size_t i = json_is_array(source) ? json_array_size(source) : 1; i-- > 0;) {
        json_t *mapping = json_is_array(source) ? json_array_get(source, i) : source;
        document->depth = depth + 1;
        bool found = document_include(document, &mapping, parser->error);
        document->depth = outer;
        if (!found)
            return false;
        if (!node_is_mapping(mapping))
            return REFUSE(parser, "<< takes a mapping, or a list of them") != NULL;
        json_object_update(merged, mapping);
    }
    return true;
}

static bool read_pair(Parser *parser, int depth, json_t *own, json_t *merged)
{
    json_t *key = read_node(parser, depth + 1);
    json_t *value = key && advance(parser) ? read_node(parser, depth + 1) : NULL;
    const char *name = json_string_value(key);
    bool read = value != NULL;

    if (read && name && strcmp(name, "<<") == 0)
        read = merge(parser, depth, merged, value);
    else if (read && name && node_key_is_real(name))
        json_object_set_nocheck(own, name, value);
    json_decref(key);
    json_decref(value);
    return read;
}

static json_t *read_mapping(Parser *parser, int depth)
{
    json_t *own = placed_object(parser), *merged = json_object();
    bool read;

    while ((read = advance(parser)) && parser->event.type != YAML_MAPPING_END_EVENT &&
           (read = read_pair(parser, depth, own, merged)))
        continue;
    json_object_update_missing(own, merged);
    json_decref(merged);
    if (read)
        return own;
    json_decref(own);
    return NULL;
}

static const char *anchor_of(const yaml_event_t *event)
{
    return (
        const char *)(event->type == YAML_SCALAR_EVENT           ? event->data.scalar.anchor
                      : event->type == YAML_SEQUENCE_START_EVENT ? event->data.sequence_start.anchor
                      : event->type == YAML_MAPPING_START_EVENT  ? event->data.mapping_start.anchor
                                                                 : NULL);
}

/* The node that starts with the current event, as a new reference. */
static json_t *read_node(Parser *parser, int depth)
{
    yaml_event_type_t type = parser->event.type;
    size_t before = parser->document->values++;

    if (depth > MAX_DEPTH)
        return REFUSE(parser, "nested deeper than the limit of %d", MAX_DEPTH);
    char *anchor = mem_strdup(anchor_of(&parser->event));
    json_t *value = type == YAML_SCALAR_EVENT           ? read_scalar(parser)
                    : type == YAML_ALIAS_EVENT          ? read_alias(parser)
                    : type == YAML_SEQUENCE_START_EVENT ? read_sequence(parser, depth)
                                                        : read_mapping(parser, depth);
    if (value && anchor)
        json_object_set_new(
            parser->anchors, anchor,
            json_pack("[OI]", value, (json_int_t)(parser->document->values - before)));
    free(anchor);
    if (!value || parser->document->values <= MAX_VALUES)
        return value;
    json_decref(value);
    return REFUSE(parser, "more than the limit of %d values, with its aliases written out",
                  MAX_VALUES);
}

static json_t *keep(Document *document, json_t *value)
{
    json_array_append_new(document->kept, value);
    return value;
}

static json_t *read_stream(Parser *parser)
{
    json_t *root = json_null();

    while (advance(parser)) {
        if (parser->event.type == YAML_STREAM_END_EVENT)
            return root;
        if (parser->event.type != YAML_DOCUMENT_START_EVENT)
            continue;
        size_t line = parser->event.start_mark.line;
        json_t *node = advance(parser)
                           ? keep(parser->document, read_node(parser, parser->document->depth))
                           : NULL;
        if (!node)
            break;
        if (!json_is_null(node) && !json_is_null(root))
            return refuse(parser, line, "a second document starts here; remove the ---");
        root = json_is_null(node) ? root : node;
    }
    return NULL;
}

json_t *document_parse(Document *document, const char *file, const char *text, size_t length,
                       Error *error)
{
    Parser *parser = MEM_NEW(Parser);
    char *plain = with_plain_spaces(text, length);

    *parser = (Parser){ .document = document,
                        .file = json_string_nocheck(file),
                        .anchors = json_object(),
                        .error = error };
    if (!document->parser_initialize(&parser->yaml))
        abort();
    document->parser_set_input_string(&parser->yaml, (const unsigned char *)plain, strlen(plain));
    json_t *root = read_stream(parser);
    document->event_delete(&parser->event);
    document->parser_delete(&parser->yaml);
    json_decref(parser->anchors);
    json_decref(parser->file);
    free(parser);
    free(plain);
    return root;
}

static json_t *read_file(Document *document, const char *path, Error *error)
{
    Buffer text = { 0 };
    json_t *root = NULL;
    struct stat status;

    if (++document->files > MAX_FILES)
        error_format(error, "", "more than the limit of %d included files; does %s include itself?",
                     MAX_FILES, path);
    else if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        error_format(error, "", "%s is not a file", path);
    else if (text_read_file(path, MAX_IMPORT_BYTES, &text, error))
        root = document_parse(document, path, buffer_text(&text), text.length, error);
    buffer_deinit(&text);
    return root;
}

/* `form` is what follows "!include_dir_": list, named, merge_list or merge_named. */
static void gather(json_t *all, const char *form, const char *path, json_t *content)
{
    const char *name = strrchr(path, '/') + 1;

    if (strcmp(name, "secrets.yaml") == 0 || json_is_null(content))
        return;
    if (strcmp(form, "merge_list") == 0)
        json_array_extend(all, content);
    else if (json_is_array(all))
        json_array_append(all, content);
    else if (strcmp(form, "merge_named") == 0 && node_is_mapping(content))
        json_object_update(all, content);
    else if (node_key_is_real(name))
        json_object_set_nocheck(all, path, content);
}

/* The .yaml files of a folder, and of those up to three levels below it. */
static void find_files(const char *folder, glob_t *found)
{
    Buffer pattern = { 0 };

    for (; *folder; folder++)
        buffer_printf(&pattern, "%s%c", strchr("*?[\\", *folder) ? "\\" : "", *folder);
    for (int level = 0; level <= 3; level++) {
        buffer_printf(&pattern, "/*");
        char *files = mem_format("%s.yaml", pattern.data);
        glob(files, level ? GLOB_APPEND : 0, NULL, found);
        free(files);
    }
    buffer_deinit(&pattern);
}

static json_t *read_folder(Document *document, const char *folder, const char *form, Error *error)
{
    json_t *all = keep(document, strstr(form, "list") ? json_array() : json_object());
    glob_t found = { 0 };
    struct stat status;

    if (stat(folder, &status) != 0) {
        error_format(error, "", "%s: %s", folder, strerror(errno));
        return NULL;
    }
    find_files(folder, &found);
    for (size_t i = 0; all && i < found.gl_pathc; i++) {
        json_t *content = read_file(document, found.gl_pathv[i], error);
        if (content)
            gather(all, form, found.gl_pathv[i], content);
        else
            all = NULL;
    }
    globfree(&found);
    return all;
}

bool document_include(Document *document, json_t **value, Error *error)
{
    static const char of_folder[] = "!include_dir_";
    const char *tag;

    while ((tag = node_tag(*value)) && strncmp(tag, "!include", 8) == 0) {
        Place place = node_place(*value);
        if (!document->follow)
            return error_set(error, "%s:%d: %s is not followed here", place.file, place.line, tag);
        char *path = path_beside(place.file, node_argument(*value));
        *value = strncmp(tag, of_folder, strlen(of_folder)) == 0
                     ? read_folder(document, path, tag + strlen(of_folder), error)
                     : read_file(document, path, error);
        free(path);
        /* Only the innermost is named, however long the chain. */
        if (!*value && error->code != ERROR_IN_INCLUDE)
            error_with_code(error, ERROR_IN_INCLUDE, error->word, "%s:%d: %s: %s", place.file,
                            place.line, tag, error->text);
        if (!*value)
            return false;
    }
    return true;
}

static const json_t *secrets_in(Document *document, const char *path)
{
    Error ignored;

    if (!json_object_get(document->secrets, path)) {
        json_t *root = read_file(document, path, &ignored);
        json_object_set_nocheck(document->secrets, path, root ? root : json_null());
    }
    return json_object_get(document->secrets, path);
}

const json_t *document_secret(Document *document, const json_t *value)
{
    static const char *const places[] = { "secrets.yaml", "../secrets.yaml", "../../secrets.yaml" };
    const json_t *secret = NULL;

    if (!document->follow || !node_tag(value) || strcmp(node_tag(value), "!secret") != 0)
        return NULL;
    for (size_t i = 0; !secret && i < COUNT_OF(places); i++) {
        char *path = path_beside(node_place(value).file, places[i]);
        secret = json_object_get(secrets_in(document, path), node_argument(value));
        free(path);
    }
    return secret;
}
