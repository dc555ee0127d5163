/*
 * A service is a part of the controller that stands beside the scan: webhooks, history, servers.
 * It is defined as `const Service service_NAME`, and listed in `services` in its folder's
 * meson.build. Every function may be NULL.
 */
#pragma once

#include "wattloop/site/site.h"

/*
 * Under `test` and `sim`, `env` gives this after the name of a variable that is not set. So it says
 * what it is in any message, and is a sound path and endpoint alike.
 */
#define UNSET_VARIABLE "-is-unset:1"

typedef struct Engine Engine;

typedef struct Keyword {
    const char *word;
    bool named; /* `webhook "ops" { ... }`, once per name; else `http { ... }`, once */
} Keyword;

struct Service {
    const Keyword *keywords;     /* ends with a NULL word */
    const struct Schema *schema; /* of its database in the state folder, which `restore` checks */

    /*
     * While a site loads, on any thread, with no effect outside `site`. `declare` sees each
     * declaration as it is made, and may add tags. `check` sees each again when the whole site is
     * known. The loader adds file and line to their errors.
     */
    bool (*declare)(Site *site, const Declaration *declaration, Error *error);
    bool (*check)(const Site *site, const Declaration *declaration, Error *error);

    /*
     * Likewise for the certificates and keys that it names. A fault here refuses `check` and a
     * reload. At a start it is only a warning, so read them again whenever they are used.
     */
    bool (*check_files)(const Site *site, const Declaration *declaration, Error *error);

    /* Also runs under `wattloop test`, where there is no loop, no state folder and no network. */
    bool simulates;

    void *(*create)(Engine *engine);
    /*
     * At the start and after each reload, before any rule runs. The old site, with its tag table,
     * is still valid during the call and is freed after it. Control goes on if it fails; see
     * runtime/retry.h. A reload then counts as incomplete.
     */
    bool (*configure)(void *self, Site *site, Error *error);
    void (*event)(void *self, const Event *event);
    /* Adds its own state to an object for the API, under its own keys. */
    void (*describe)(void *self, json_t *status);
    /* The site and the store are still there. The loop runs afterwards, so that handles close. */
    void (*destroy)(void *self);
};
