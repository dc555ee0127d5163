#include "ledger.h"

#include "entity.h"

/* Topics come in a burst at a site's first start, and are saved together. */
#define SAVE_DELAY (2 * SECOND)

static void save(void *context)
{
    Ledger *ledger = context;
    const MqttConfig *config = ledger->config;
    json_t *topics = json_pack("[ss]", config->broker.status_topic, topic_of_alarms(config).text);

    for (TagId tag = 0; tag < tags_count(config->site->tags); tag++)
        if (ledger->values[tag])
            json_array_append_new(topics, json_string(topic_of_tag(config, tag, "").text));
    for (size_t entity = 0; entity < entity_count(config); entity++)
        if (ledger->entities[entity])
            json_array_append_new(topics, json_string(entity_topic(config, entity).text));
    json_array_extend(topics, ledger->leftovers);
    store_put(ledger->store, "mqtt", "topics", topics);
    timer_stop(&ledger->save);
}

static void on_settled(void *context)
{
    Ledger *ledger = context;

    while (ledger->removed > 0)
        json_array_remove(ledger->leftovers, --ledger->removed);
    save(ledger);
}

void ledger_init(Ledger *ledger, Store *store, Clock *clock)
{
    *ledger = (Ledger){ .store = store };
    timer_init(&ledger->save, clock, save, ledger);
    timer_init(&ledger->settle, clock, on_settled, ledger);
}

void ledger_deinit(Ledger *ledger)
{
    if (timer_running(&ledger->save))
        save(ledger);
    ledger_rewind(ledger);
    json_decref(ledger->leftovers);
    free(ledger->values);
    free(ledger->entities);
}

/* As the keys of a new object. */
static json_t *load(const Ledger *ledger)
{
    json_t *stored = store_get(ledger->store, "mqtt", "topics"), *topics = json_object(), *topic;
    size_t index;

    json_array_foreach (stored, index, topic)
        json_object_set_new(topics, json_string_value(topic), json_true());
    json_decref(stored);
    return topics;
}

void ledger_configure(Ledger *ledger, const MqttConfig *config)
{
    const char *topic;
    json_t *unused;

    ledger_deinit(ledger);
    json_t *unclaimed = load(ledger);
    ledger->config = config;
    ledger->values = mem_array(tags_count(config->site->tags) + 1, sizeof(bool));
    ledger->entities = mem_array(entity_count(config), sizeof(bool));
    ledger->leftovers = json_array();
    json_object_del(unclaimed, config->broker.status_topic);
    json_object_del(unclaimed, topic_of_alarms(config).text);
    for (TagId tag = 0; tag < tags_count(config->site->tags); tag++)
        ledger->values[tag] = config->uses[tag] &&
                              json_object_del(unclaimed, topic_of_tag(config, tag, "").text) == 0;
    for (size_t entity = 0; entity < entity_count(config); entity++)
        ledger->entities[entity] =
            entity_exists(config, entity) &&
            json_object_del(unclaimed, entity_topic(config, entity).text) == 0;
    json_object_foreach (unclaimed, topic, unused)
        json_array_append_new(ledger->leftovers, json_string(topic));
    json_decref(unclaimed);
}

static void note(Ledger *ledger, bool *on_record)
{
    if (!*on_record)
        timer_start(&ledger->save, SAVE_DELAY);
    *on_record = true;
}

void ledger_note_value(Ledger *ledger, TagId tag)
{
    note(ledger, &ledger->values[tag]);
}

void ledger_note_entity(Ledger *ledger, size_t entity)
{
    note(ledger, &ledger->entities[entity]);
}

/* A broker that missed a removal misses the keep-alive too, and that ends the connection. */
const char *ledger_next_leftover(Ledger *ledger)
{
    if (ledger->removed >= json_array_size(ledger->leftovers))
        return NULL;
    timer_start(&ledger->settle, 3 * SECOND * ledger->config->broker.keepalive_s);
    return json_string_value(json_array_get(ledger->leftovers, ledger->removed++));
}

void ledger_rewind(Ledger *ledger)
{
    timer_stop(&ledger->settle);
    ledger->removed = 0;
}
