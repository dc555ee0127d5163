#include "wattloop/services/inventory.h"

#include <string.h>

#include "wattloop/runtime/engine.h"
#include "wattloop/store/query.h"

#define RECORD_KIND "site"
#define RECORD_KEY "inventory"
#define MAX_REMOVED 1000 /* of devices, and of counters */

bool inventory_is_test(const char *command)
{
    char *words = mem_format("_%s_", command);
    bool is_test = strstr(words, "_test_") != NULL;

    free(words);
    return is_test;
}

static bool can_test(const Profile *profile)
{
    json_t *commands = (json_t *)profile_commands(profile);

    for (void *at = json_object_iter(commands); at; at = json_object_iter_next(commands, at))
        if (inventory_is_test(json_object_iter_key(at)))
            return true;
    return false;
}

static json_t *list_devices(const Site *site)
{
    json_t *devices = json_object();

    for (size_t i = 0; i < site->devices.count; i++) {
        const Profile *profile = site->devices.items[i].config.profile;
        json_object_set_new(devices, site->devices.items[i].name,
                            json_pack("{ss* sb}", "description", profile_description(profile),
                                      "can_test", can_test(profile)));
    }
    return devices;
}

static json_t *list_counters(const Site *site)
{
    json_t *counters = json_object();

    for (TagId tag = 0; tag < tags_count(site->tags); tag++) {
        const TagSpec *spec = tags_get(site->tags, tag)->spec;
        if (spec->counter && strstr(spec->unit, "Wh"))
            json_object_set_new(
                counters, tags_name(site->tags, tag).text,
                json_pack("{ss* ss}", "description", spec->description, "unit", spec->unit));
    }
    return counters;
}

/* The latest to go come first, so the limit drops the oldest. */
static void keep_removed(json_t *inventory, const json_t *before, const char *part)
{
    json_t *present = json_object_get(inventory, part), *item;
    size_t most = json_object_size(present) + MAX_REMOVED;
    const char *name;

    json_object_foreach (json_object_get(before, part), name, item) {
        if (json_object_get(present, name) || json_object_size(present) == most)
            continue;
        json_object_set_new(item, "removed", json_true());
        json_object_set(present, name, item);
        json_t *labels = json_object_get(json_object_get(before, "labels"), name);
        if (labels)
            json_object_set(json_object_get(inventory, "labels"), name, labels);
    }
}

static void *create(Engine *engine)
{
    return engine;
}

static bool configure(void *engine, Site *site, UNUSED Error *error)
{
    Store *store = engine_context(engine)->store;
    json_t *before = store_get(store, RECORD_KIND, RECORD_KEY);
    json_t *inventory = json_pack("{so* ss* so* so so so}", "name", json_string(site->name),
                                  "currency", *site->currency ? site->currency : NULL, "timezone",
                                  json_string(zone_name(site->calendar.zone)), "labels",
                                  site->labels ? json_copy(site->labels) : json_object(), "devices",
                                  list_devices(site), "counters", list_counters(site));

    keep_removed(inventory, before, "devices");
    keep_removed(inventory, before, "counters");
    store_put(store, RECORD_KIND, RECORD_KEY, inventory);
    json_decref(before);
    return true;
}

const Service service_inventory = { .create = create, .configure = configure };

json_t *inventory_read(const char *folder, Error *error)
{
    json_t *records = store_scan_records(folder, RECORD_KIND, error);

    if (!records)
        return NULL;
    json_t *inventory = json_object_get(records, RECORD_KEY);
    inventory = json_is_object(inventory) ? json_incref(inventory) : json_object();
    json_decref(records);
    return inventory;
}
