#include "published.h"

#include "entity.h"

/* Topics come in a burst at a site's first start, and are saved together. */
#define SAVE_DELAY (2 * SECOND)

static void save(void *context)
{
    PublishedTopics *published = context;
    const MqttConfig *config = published->config;
    json_t *topics = json_pack("[ss]", config->broker.status_topic, topic_of_alarms(config).text);

    if (config->energy)
        json_array_append_new(topics, json_string(topic_of_energy(config).text));
    for (TagId tag = 0; tag < tags_count(config->site->tags); tag++)
        if (published->values[tag])
            json_array_append_new(topics, json_string(topic_of_tag(config, tag, "").text));
    for (size_t entity = 0; entity < entity_count(config); entity++)
        if (published->entities[entity])
            json_array_append_new(topics, json_string(entity_topic(config, entity).text));
    json_array_extend(topics, published->leftovers);
    store_put(published->store, "mqtt", "topics", topics);
    timer_stop(&published->save);
}

static void on_settled(void *context)
{
    PublishedTopics *published = context;

    while (published->removed > 0)
        json_array_remove(published->leftovers, --published->removed);
    save(published);
}

void published_init(PublishedTopics *published, Store *store, Clock *clock)
{
    *published = (PublishedTopics){ .store = store };
    timer_init(&published->save, clock, save, published);
    timer_init(&published->settle, clock, on_settled, published);
}

void published_deinit(PublishedTopics *published)
{
    if (timer_running(&published->save))
        save(published);
    published_rewind(published);
    json_decref(published->leftovers);
    free(published->values);
    free(published->entities);
}

/* As the keys of a new object. */
static json_t *load(const PublishedTopics *published)
{
    json_t *stored = store_get(published->store, "mqtt", "topics"), *topics = json_object(), *topic;
    size_t index;

    json_array_foreach (stored, index, topic)
        json_object_set_new(topics, json_string_value(topic), json_true());
    json_decref(stored);
    return topics;
}

void published_configure(PublishedTopics *published, const MqttConfig *config)
{
    const char *topic;
    json_t *unused;

    published_deinit(published);
    json_t *unclaimed = load(published);
    published->config = config;
    published->values = mem_array(tags_count(config->site->tags) + 1, sizeof(bool));
    published->entities = mem_array(entity_count(config), sizeof(bool));
    published->leftovers = json_array();
    json_object_del(unclaimed, config->broker.status_topic);
    json_object_del(unclaimed, topic_of_alarms(config).text);
    if (config->energy)
        json_object_del(unclaimed, topic_of_energy(config).text);
    for (TagId tag = 0; tag < tags_count(config->site->tags); tag++)
        published->values[tag] =
            config->uses[tag] &&
            json_object_del(unclaimed, topic_of_tag(config, tag, "").text) == 0;
    for (size_t entity = 0; entity < entity_count(config); entity++)
        published->entities[entity] =
            entity_exists(config, entity) &&
            json_object_del(unclaimed, entity_topic(config, entity).text) == 0;
    json_object_foreach (unclaimed, topic, unused)
        json_array_append_new(published->leftovers, json_string(topic));
    json_decref(unclaimed);
}

static void note(PublishedTopics *published, bool *on_record)
{
    if (!*on_record)
        timer_start(&published->save, SAVE_DELAY);
    *on_record = true;
}

void published_note_value(PublishedTopics *published, TagId tag)
{
    note(published, &published->values[tag]);
}

void published_note_entity(PublishedTopics *published, size_t entity)
{
    note(published, &published->entities[entity]);
}

/* A broker that missed a removal misses the keep-alive too, and that ends the connection. */
const char *published_next_leftover(PublishedTopics *published)
{
    if (published->removed >= json_array_size(published->leftovers))
        return NULL;
    timer_start(&published->settle, 3 * SECOND * published->config->broker.keepalive_s);
    return json_string_value(json_array_get(published->leftovers, published->removed++));
}

void published_rewind(PublishedTopics *published)
{
    timer_stop(&published->settle);
    published->removed = 0;
}
