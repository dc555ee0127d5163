/*
 * What the logs and history do not say of a site, kept in its state folder so that they can be read
 * without the site's files:
 *
 *   { name, currency, timezone, labels, devices: { NAME: { description, can_test, removed } },
 *     counters: { TAG: { description, unit, removed } } }
 *
 * `labels` is the site's. `counters` are those of energy. What is taken out of the site stays, as
 * `removed`, since it has a past.
 */
#pragma once

#include <jansson.h>

#include "wattloop/base/error.h"

/* For another process. Empty if only an earlier release has run there; NULL on an error. */
json_t *inventory_read(const char *folder, Error *error);
/* Whether a device's command is a test, going by its name. */
bool inventory_is_test(const char *command);
