/*
 * No message is ever queued. A change only marks its tag, and the value is read when its turn
 * comes, so a slow broker gets fewer values but never an old one, and memory stays flat.
 */
#include "publisher.h"

#include <string.h>

#include "entity.h"
#include "published.h"
#include "wattloop/base/text.h"
#include "wattloop/services/energy.h"

#define TURN (50 * MILLISECOND)
#define MESSAGES_PER_TURN 100
/* At a start devices get this long to answer, so that subscribers need not hear "no value". */
#define FIRST_VALUES SECOND
/* Home Assistant does not record attributes beyond 16 KiB. */
#define MAX_ALARMS_LISTED 20
#define ALARM_MESSAGE_SIZE 300

/* A set of numbers that gives them out in turn, so that none waits for more than one round. */
typedef struct Marks {
    uint8_t *marked;
    size_t size, count, next;
} Marks;

struct Publisher {
    Engine *engine;
    Clock *clock;
    MqttClient *client;
    const MqttConfig *config;
    TagWatch watch;
    PublishedTopics published;
    Marks urgent;  /* tags to send at once */
    Marks changed; /* numbers that wait for the next round */
    Marks due;
    Marks entities;
    uint8_t *has_value; /* for each tag: the broker was last given a value */
    uint8_t *announced; /* for each tag: its entity has been sent */
    bool opening;       /* the first pass over the urgent tags, before the status may say online */
    bool status_due, alarms_due;
    char *alarms, *totals; /* as last sent */
    Timer turn, round, refresh;
    Instant rests_until;
};

static void marks_reset(Marks *marks, size_t size)
{
    free(marks->marked);
    *marks = (Marks){ .marked = size ? mem_array(size, 1) : NULL, .size = size };
}

static void marks_set(Marks *marks, size_t number, bool marked)
{
    marks->count += (size_t)marked - marks->marked[number];
    marks->marked[number] = marked;
}

/* The set must not be empty. */
static size_t marks_take(Marks *marks)
{
    while (!marks->marked[marks->next])
        marks->next = (marks->next + 1) % marks->size;
    size_t number = marks->next;
    marks->next = (number + 1) % marks->size;
    marks_set(marks, number, false);
    return number;
}

static void wake(Publisher *publisher)
{
    if (mqtt_client_connected(publisher->client) && !timer_running(&publisher->turn))
        timer_start_at(&publisher->turn,
                       MAX_OF(clock_now(publisher->clock), publisher->rests_until));
}

static bool has_value(const Tag *tag)
{
    return tag->quality == QUALITY_GOOD && tag->value.type != VALUE_NIL;
}

/* Only a measurement's move from one number to another can wait. */
static void on_tag_changed(TagWatch *watch, TagId id)
{
    Publisher *publisher = CONTAINER_OF(watch, Publisher, watch);
    const MqttConfig *config = publisher->config;
    const Tag *tag = tags_get(config->site->tags, id);

    if (!config->uses[id] || (!has_value(tag) && !publisher->has_value[id]))
        return;
    if (has_value(tag) && publisher->has_value[id] && value_is_number(tag->value) &&
        !(config->uses[id] & USE_COMMAND)) {
        marks_set(&publisher->changed, id, true);
        return;
    }
    marks_set(&publisher->urgent, id, true);
    if (!publisher->announced[id] && entity_exists(config, id))
        marks_set(&publisher->entities, id, true);
    wake(publisher);
}

/* It outlasts one missed refresh; brokers count in whole seconds. */
static Duration lifetime(const Publisher *publisher)
{
    return 2 * publisher->config->refresh + SECOND;
}

static void send_value(Publisher *publisher, TagId id)
{
    const Tag *tag = tags_get(publisher->config->site->tags, id);

    publisher->has_value[id] = has_value(tag);
    if (has_value(tag))
        published_note_value(&publisher->published, id);
    marks_set(&publisher->changed, id, false);
    marks_set(&publisher->due, id, false);
    mqtt_client_publish(publisher->client, topic_of_tag(publisher->config, id, "").text,
                        has_value(tag) ? value_text(tag->value).text : "", lifetime(publisher));
}

static void mark_all_values(Publisher *publisher, Marks *marks)
{
    for (TagId id = 0; id < marks->size; id++)
        if (publisher->has_value[id])
            marks_set(marks, id, true);
    free(publisher->alarms);
    free(publisher->totals);
    publisher->alarms = publisher->totals = NULL;
}

static void send_entity(Publisher *publisher, size_t entity)
{
    json_t *description = entity_describe(publisher->config, entity);
    char *text = json_dumps(description, JSON_FLAGS | JSON_COMPACT);

    if (text)
        mqtt_client_publish(publisher->client, entity_topic(publisher->config, entity).text, text,
                            NEVER);
    free(text);
    json_decref(description);
    published_note_entity(&publisher->published, entity);
    if (entity < publisher->urgent.size)
        publisher->announced[entity] = true;
    /* Values are not retained there, so a new entity has none until it is sent again. */
    if (!publisher->config->broker.version_5 && !publisher->entities.count)
        mark_all_values(publisher, &publisher->changed);
}

static json_t *summarise_alarm(const json_t *alarm)
{
    const char *whole = json_string_value(json_object_get(alarm, "message"));
    char message[ALARM_MESSAGE_SIZE];

    text_copy(message, sizeof(message), whole ? whole : "");
    return json_pack("{sO sO ss sO sO}", "name", json_object_get(alarm, "name"), "severity",
                     json_object_get(alarm, "severity"), "message", message, "raised",
                     json_object_get(alarm, "raised"), "acknowledged",
                     json_object_get(alarm, "acknowledged"));
}

static char *summarise_alarms(const Alarms *alarms)
{
    json_t *all = alarms_describe(alarms), *listed = json_array(), *alarm;
    size_t index;
    int active = 0;

    json_array_foreach (all, index, alarm)
        if (json_is_true(json_object_get(alarm, "active")) &&
            json_is_null(json_object_get(alarm, "shelved_until")) && active++ < MAX_ALARMS_LISTED)
            json_array_append_new(listed, summarise_alarm(alarm));
    json_t *summary = json_pack("{si so}", "active", active, "alarms", listed);
    char *text = json_dumps(summary, JSON_COMPACT);
    json_decref(summary);
    json_decref(all);
    return text;
}

static void send_alarms(Publisher *publisher)
{
    char *text = summarise_alarms(engine_alarms(publisher->engine));

    if (text && (!publisher->alarms || strcmp(text, publisher->alarms) != 0))
        mqtt_client_publish(publisher->client, topic_of_alarms(publisher->config).text, text,
                            lifetime(publisher));
    free(publisher->alarms);
    publisher->alarms = text;
    publisher->alarms_due = false;
}

static void announce_totals(Publisher *publisher, const json_t *totals)
{
    const MqttConfig *config = publisher->config;

    for (size_t entity = entity_count(config) - 1; entity_total(config, entity); entity--)
        if (entity_exists(config, entity) && !publisher->published.entities[entity] &&
            json_object_get(totals, entity_total(config, entity)))
            marks_set(&publisher->entities, entity, true);
}

static void send_totals(Publisher *publisher)
{
    json_t *totals = energy_totals(engine_energy(publisher->engine));
    char *text = json_object_size(totals) ? json_dumps(totals, JSON_FLAGS | JSON_COMPACT) : NULL;

    if (text && (!publisher->totals || strcmp(text, publisher->totals) != 0)) {
        mqtt_client_publish(publisher->client, topic_of_energy(publisher->config).text, text,
                            lifetime(publisher));
        announce_totals(publisher, totals);
    }
    free(publisher->totals);
    publisher->totals = text;
    json_decref(totals);
}

/* It expires too: a broker that crashes and comes back has lost the last will. */
static void send_status(Publisher *publisher)
{
    const Broker *broker = &publisher->config->broker;

    mqtt_client_publish(publisher->client, broker->status_topic, "online",
                        broker->version_5 ? lifetime(publisher) : NEVER);
    publisher->status_due = false;
}

static void send_urgent(Publisher *publisher)
{
    size_t from = publisher->urgent.next;

    send_value(publisher, (TagId)marks_take(&publisher->urgent));
    publisher->opening &= publisher->urgent.count && publisher->urgent.next > from;
}

/* Removals come first, since an entity may be about to return as another kind. */
static bool send_discovery(Publisher *publisher)
{
    const char *leftover = published_next_leftover(&publisher->published);

    if (!leftover && !publisher->entities.count)
        return false;
    if (leftover)
        mqtt_client_publish(publisher->client, leftover, "", NEVER);
    else
        send_entity(publisher, marks_take(&publisher->entities));
    return true;
}

/* Each kind gets a place, so that none can starve another. Gives the number of messages. */
static int send_some(Publisher *publisher)
{
    int sent = publisher->alarms_due + (publisher->urgent.count > 0);

    /* The totals are looked at whenever the alarms are. */
    if (publisher->alarms_due && publisher->config->energy)
        send_totals(publisher);
    if (publisher->alarms_due)
        send_alarms(publisher);
    if (publisher->urgent.count)
        send_urgent(publisher);
    if (publisher->opening)
        return sent;
    sent += publisher->status_due + (publisher->due.count > 0);
    if (publisher->status_due)
        send_status(publisher);
    if (publisher->due.count)
        send_value(publisher, (TagId)marks_take(&publisher->due));
    return sent + send_discovery(publisher);
}

static void on_turn(void *context)
{
    Publisher *publisher = context;

    publisher->rests_until = clock_now(publisher->clock) + TURN;
    for (int sent = 0, step; sent < MESSAGES_PER_TURN && mqtt_client_has_room(publisher->client);
         sent += step)
        if (!(step = send_some(publisher)))
            return;
    wake(publisher);
}

/* Alarms are looked at too, since a shelved or chattering one changes without an event. */
static void on_round(void *context)
{
    Publisher *publisher = context;

    while (publisher->changed.count)
        marks_set(&publisher->due, marks_take(&publisher->changed), true);
    timer_start(&publisher->round, publisher->config->every);
    publisher_alarms_changed(publisher);
}

static void on_refresh(void *context)
{
    Publisher *publisher = context;

    mark_all_values(publisher, &publisher->due);
    publisher->status_due = true;
    timer_start(&publisher->refresh, publisher->config->refresh);
    publisher_alarms_changed(publisher);
}

void publisher_alarms_changed(Publisher *publisher)
{
    publisher->alarms_due = true;
    wake(publisher);
}

void publisher_announce(Publisher *publisher)
{
    const MqttConfig *config = publisher->config;

    for (size_t entity = 0; entity < entity_count(config); entity++)
        if (entity_exists(config, entity) &&
            (publisher->published.entities[entity] || !entity_is_premature(config, entity)))
            marks_set(&publisher->entities, entity, true);
    wake(publisher);
}

static void rest(Publisher *publisher)
{
    timer_stop(&publisher->turn);
    timer_stop(&publisher->round);
    timer_stop(&publisher->refresh);
    published_rewind(&publisher->published);
}

/* A tag without a value is sent too if it ever had one: a subscriber may still hold that. */
void publisher_restart(Publisher *publisher)
{
    const MqttConfig *config = publisher->config;

    rest(publisher);
    if (!mqtt_client_connected(publisher->client))
        return;
    for (TagId id = 0; id < publisher->urgent.size; id++)
        marks_set(&publisher->urgent, id,
                  publisher->published.values[id] ||
                      (config->uses[id] && has_value(tags_get(config->site->tags, id))));
    publisher->urgent.next = 0;
    publisher->opening = publisher->urgent.count > 0;
    timer_start(&publisher->round, config->every);
    on_refresh(publisher);
    publisher_announce(publisher);
}

static void let_go_of_site(Publisher *publisher, size_t tag_count, size_t entities)
{
    if (publisher->config)
        tags_unwatch(publisher->config->site->tags, NO_TAG, &publisher->watch);
    marks_reset(&publisher->urgent, tag_count);
    marks_reset(&publisher->changed, tag_count);
    marks_reset(&publisher->due, tag_count);
    marks_reset(&publisher->entities, entities);
    free(publisher->has_value);
    free(publisher->announced);
}

void publisher_configure(Publisher *publisher, const MqttConfig *config)
{
    size_t count = tags_count(config->site->tags);

    if (!publisher->config)
        publisher->rests_until = clock_now(publisher->clock) + MIN_OF(config->every, FIRST_VALUES);
    published_configure(&publisher->published, config);
    let_go_of_site(publisher, count, entity_count(config));
    publisher->has_value = mem_array(count + 1, 1);
    publisher->announced = mem_array(count + 1, 1);
    publisher->config = config;
    tags_watch(config->site->tags, NO_TAG, &publisher->watch);
    publisher_restart(publisher);
}

Publisher *publisher_new(Engine *engine, MqttClient *client)
{
    const EngineContext *context = engine_context(engine);
    Publisher *publisher = MEM_NEW(Publisher);

    *publisher = (Publisher){
        .engine = engine, .clock = context->clock, .client = client, .watch.changed = on_tag_changed
    };
    published_init(&publisher->published, context->store, context->clock);
    timer_init(&publisher->turn, context->clock, on_turn, publisher);
    timer_init(&publisher->round, context->clock, on_round, publisher);
    timer_init(&publisher->refresh, context->clock, on_refresh, publisher);
    return publisher;
}

void publisher_free(Publisher *publisher)
{
    if (!publisher)
        return;
    rest(publisher);
    let_go_of_site(publisher, 0, 0);
    published_deinit(&publisher->published);
    free(publisher->alarms);
    free(publisher->totals);
    free(publisher);
}
