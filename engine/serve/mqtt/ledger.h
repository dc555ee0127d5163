/*
 * Remembers, in the store, on which topics the broker has ever been given something. So what a site
 * no longer has is removed, even if it went while the controller or the broker was down; and cells
 * that were never fitted cost no message. Loop thread only.
 */
#pragma once

#include "config.h"
#include "wattloop/store.h"

/* For reading only. */
typedef struct Ledger {
    Store *store;
    const MqttConfig *config;
    bool *values, *entities; /* for each: it is on record */
    json_t *leftovers;       /* topics on record that the site no longer has */
    size_t removed;          /* how many of those, on this connection */
    Timer save, settle;
} Ledger;

void ledger_init(Ledger *ledger, Store *store, Clock *clock);
/* Both need the last configuration and its site to be valid still. */
void ledger_configure(Ledger *ledger, const MqttConfig *config);
void ledger_deinit(Ledger *ledger);

void ledger_note_value(Ledger *ledger, TagId tag);
void ledger_note_entity(Ledger *ledger, size_t entity);

/* The next topic to empty now, or NULL. */
const char *ledger_next_leftover(Ledger *ledger);
/* For when the connection has changed: the last removals may not have arrived. */
void ledger_rewind(Ledger *ledger);
