/* From Lua files to a site. Loading touches no device and shares nothing. Any thread. */
#pragma once

#include "wattloop/base/text.h"
#include "wattloop/site/service.h"

typedef struct SiteOptions {
    const char *text; /* the site file's contents, if it is not to be read from its path */
    /* For `wattloop test`: declarations that need an unset variable are left out. */
    bool without_secrets;
    /* For `wattloop run`: a certificate that cannot be used is a warning, since control can go on.
     */
    bool starting;
    Buffer *notes;       /* if given, gets what is worth saying but no mistake, one to a line */
    const char *salvage; /* site_salvage's own */
} SiteOptions;

/* `services` ends with NULL, and must outlive the site. Errors start with "FILE:LINE: ". */
Site *site_load(const char *path, const Service *const *services, SiteOptions options,
                Error *error);
/*
 * What can still be read of a site that does not load: its name and zone, and the declarations of
 * one service's keyword, unchecked. Never NULL, and never fit for an engine.
 */
Site *site_salvage(const char *path, const Service *const *services, const char *keyword);
void site_free(Site *site);

/* For a text that Lua has not compiled: replaces the error with what was probably meant, if known.
 */
void syntax_error_explain(const char *path, const char *text, Error *error);
