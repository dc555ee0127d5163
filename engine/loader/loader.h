/*
 * Loading a site. language.c runs its files and gathers declarations, declare.c gives each its
 * meaning, verify.c and review.c look for mistakes in the rules, and site_load.c takes the steps in
 * order.
 */
#pragma once

#include "source.h"
#include "wattloop/base/fields.h"
#include "wattloop/loader/loader.h"
#include "wattloop/rules/rules.h"

#define MAX_WARNINGS 50

typedef struct Loader Loader;

/* A declaration with its functions, which JSON cannot hold. */
typedef struct Statement {
    Declaration declaration;
    int function, lost;
} Statement;

typedef bool Meaning(Loader *loader, const Statement *statement, Error *error);

typedef struct CoreKeyword {
    Keyword keyword;
    const char *function_key; /* the key that holds a function, or NULL */
    Meaning *declare;         /* at once */
    Meaning *resolve;         /* when every file has run */
} CoreKeyword;

struct Loader {
    Site *site;
    SiteOptions options;
    ProfileSet *profiles;
    VECTOR(SourceFile) sources;
    VECTOR(Statement) unresolved;
    VECTOR(const char *) open_files;
    Names lines_by_address; /* to the name of the first device on it */
    json_t *units;          /* "FIRST DEVICE ON THE LINE/UNIT" to the device that has it */
    json_t *raised_alarms;  /* the names that the owner's rules give to `alarm`; NULL if not all are
                               known */
    Names warned_tasks;
    bool has_site, has_ride_through;
    unsigned words_called;                           /* see new_words.c */
    size_t statements, source_bytes, declared_bytes; /* so far, against their limits */
    /* `rule "name"` whose table has not come yet. */
    VECTOR(Declaration) unfinished;
    /* What the library has put off until every file has run, and the one that runs now. */
    VECTOR(Statement) deferred;
    const Statement *deferring;
};

/* Ends with a NULL word. */
extern const CoreKeyword core_keywords[];

/* By TagKind; ends with NULL. */
extern const char *const tag_kind_names[];

Meaning resolve_needs, resolve_label;
/* Stands for the function's key in a declaration that takes a text in place of its table. */
#define LABEL_KEY "text"
/* Leaves alone a key that the device's driver has taken as an option. */
bool loader_label_device(Site *site, const Declaration *declaration, const DeviceConfig *config,
                         Error *error);

/* Takes the statement's name and settings. */
bool loader_declare(Loader *loader, Statement *statement, Error *error);
bool loader_run_files(Loader *loader, Error *error);
/* Once the language is bound; for a library module on top of the stack; before a file runs. */
void new_words_keep(lua_State *lua);
void new_words_give_to_library(lua_State *lua);
void new_words_follow(Loader *loader, const SourceFile *source);
bool loader_verify(Loader *loader, Error *error);
/* Adds to the site's warnings. It needs the variables as loading has left them. */
void loader_review(Loader *loader);
/* Adds to the error of a site that did not load, if forgotten quotes may be its cause. */
void loader_review_failure(Loader *loader, Error *error);
void loader_note(const Loader *loader, const char *text);
/* For a site that loads all the same. The warning is placed as by loader_place. */
void loader_warn(const Loader *loader, const Declaration *declaration, Error *warning);
/* How often `word` stands in the site's files. */
size_t loader_count_word(const Loader *loader, const char *word);
/*
 * The line on which the declaration has the error's word, else its first. A comma in one of its
 * numbers explains any error, and takes its place.
 */
int loader_blame(const Loader *loader, const Declaration *declaration, Error *error);
/* Puts file, line and the declaration in front of an error. Gives false. */
bool loader_place(const Loader *loader, const Declaration *declaration, Error *error);
void declaration_deinit(Declaration *declaration);
