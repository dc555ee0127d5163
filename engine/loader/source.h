/* Finds words in Lua source: to put a line to an error, and to see which tags a file names. */
#pragma once

#include "wattloop/base/text.h"

typedef struct SourceFile {
    const char *path;
    Buffer text;
} SourceFile;

/* The line of `word`, as a name or a string, in the statement that starts at `line`; else `line`.
 */
int source_line_of(const SourceFile *source, int line, const char *word);
/* The line of a `key = 2,5` in the table that starts at `line`, before any function; else 0. */
int source_line_of_comma(const SourceFile *source, int line);
/* How often `word` stands in the source as a name or a string. */
size_t source_count(const SourceFile *source, const char *word);

typedef enum { WORD_UNUSED, WORD_VARIABLE, WORD_CALLED } WordUse;

/* Whether a name is called, or else assigned to or tested. A field of that name does not count. */
WordUse source_use_of(const SourceFile *source, const char *name);

typedef struct Mention {
    const char *call; /* "tags" for tags.a.b and tags["a.b"]; else the function that is given it */
    const char *name;
    int line;
} Mention;

/* Shows `found` each tag and command that is named literally, until it gives false. With
 * `own_limit`, the site has a function of its own by that name. */
bool source_mentions(const SourceFile *source, bool own_limit,
                     bool (*found)(void *context, const Mention *mention), void *context);

/* For a file that is no longer text, as a power cut leaves one: its zero bytes become line ends. */
bool source_read_damaged(SourceFile *source, const char *path, size_t limit);
/* Rewrites the text so that each sound statement runs, whatever is wrong with the others. */
void source_salvage(SourceFile *source);
