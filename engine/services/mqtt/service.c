/* Joins the client, the publisher and the commands to the engine. */
#include <string.h>

#include "commands.h"
#include "publisher.h"
#include "wattloop/runtime/engine.h"
#include "wattloop/services/energy.h"

extern const Service service_mqtt;

typedef struct Mqtt {
    Engine *engine;
    MqttConfig *config; /* NULL while the site declares no broker, as is the publisher */
    MqttClient *client;
    Publisher *publisher;
    Remote remote;
    char *birth_topic; /* where Home Assistant says that it has started; or NULL */
    json_t *filters;   /* subscribed to, each with its `as_published` */
    json_t *listened;
    MqttListener listener;
    Timer resubscribe;
} Mqtt;

static json_t *list_filters(const Mqtt *mqtt)
{
    json_t *filters = json_object(), *value;
    const char *topic;

    json_object_foreach (mqtt->listened, topic, value)
        json_object_set_new(filters, topic, json_false());
    if (mqtt->birth_topic)
        json_object_set_new(filters, mqtt->birth_topic, json_false());
    commands_add_filters(mqtt->config, filters);
    return filters;
}

/* Each is subscribed to again, so that a new input gets its retained message. */
static void subscribe(void *context)
{
    Mqtt *mqtt = context;
    const char *filter;
    json_t *value;

    timer_stop(&mqtt->resubscribe);
    if (!mqtt->config || !mqtt_client_connected(mqtt->client))
        return;
    json_t *filters = list_filters(mqtt);
    json_object_foreach (mqtt->filters, filter, value)
        if (!json_object_get(filters, filter))
            mqtt_client_unsubscribe(mqtt->client, filter);
    json_object_foreach (filters, filter, value)
        mqtt_client_subscribe(mqtt->client, filter, json_is_true(value));
    json_decref(mqtt->filters);
    mqtt->filters = filters;
    if (mqtt->listened)
        mqtt->listener.subscribed(mqtt->listener.context);
}

static void on_connection_changed(void *context)
{
    Mqtt *mqtt = context;

    json_object_clear(mqtt->filters);
    subscribe(mqtt);
    publisher_restart(mqtt->publisher);
    if (mqtt->listened)
        mqtt->listener.problem_changed(mqtt->listener.context, mqtt_client_problem(mqtt->client));
}

static void on_message(void *context, const MqttMessage *message)
{
    Mqtt *mqtt = context;

    if (mqtt->birth_topic && strcmp(message->topic, mqtt->birth_topic) == 0 && !message->retained &&
        strcmp(message->payload, "online") == 0)
        publisher_announce(mqtt->publisher);
    commands_take(mqtt->config, &mqtt->remote, message);
    if (mqtt->listened)
        mqtt->listener.receive(mqtt->listener.context, message);
}

void mqtt_listen(Engine *engine, json_t *topics, MqttListener listener)
{
    Mqtt *mqtt = engine_service(engine, &service_mqtt);

    if (!mqtt) {
        json_decref(topics);
        return;
    }
    json_decref(mqtt->listened);
    mqtt->listened = topics;
    mqtt->listener = listener;
    if (mqtt->config)
        timer_start(&mqtt->resubscribe, 0);
}

void mqtt_send(Engine *engine, const char *topic, const char *payload)
{
    const Mqtt *mqtt = engine_service(engine, &service_mqtt);

    mqtt_client_send(mqtt->client, topic, payload);
}

static bool check(const Site *site, const Declaration *declaration, Error *error)
{
    MqttConfig *config = mqtt_config_new(site, declaration, error);
    bool sound = config != NULL;

    mqtt_config_free(config);
    return sound;
}

static bool check_files(const Site *site, const Declaration *declaration, Error *error)
{
    MqttConfig *config = mqtt_config_new(site, declaration, error);
    bool sound = config && mqtt_config_check_files(config, error);

    mqtt_config_free(config);
    return sound;
}

static void *create(Engine *engine)
{
    Mqtt *mqtt = MEM_NEW(Mqtt);

    mqtt->engine = engine;
    mqtt->remote = (Remote){ .engine = engine, .who = "mqtt" };
    mqtt->client =
        mqtt_client_new(engine, (MqttObserver){ on_connection_changed, on_message, mqtt });
    timer_init(&mqtt->resubscribe, engine_context(engine)->clock, subscribe, mqtt);
    return mqtt;
}

static void start(Mqtt *mqtt, const MqttConfig *config)
{
    if (!mqtt->publisher)
        mqtt->publisher = publisher_new(mqtt->engine, mqtt->client);
    mqtt_client_configure(mqtt->client, &config->broker);
    publisher_configure(mqtt->publisher, config);
    timer_start(&mqtt->resubscribe, 0);
}

static void stop(Mqtt *mqtt)
{
    publisher_free(mqtt->publisher);
    mqtt->publisher = NULL;
    mqtt_client_configure(mqtt->client, NULL);
}

static void take_config(Mqtt *mqtt, MqttConfig *config)
{
    remote_reset(&mqtt->remote);
    mqtt_config_free(mqtt->config);
    mqtt->config = config;
    free(mqtt->birth_topic);
    mqtt->birth_topic =
        config && config->discovery ? mem_format("%s/status", config->discovery) : NULL;
}

static bool configure(void *self, Site *site, Error *error)
{
    const Declaration *declaration = site_declaration(site, "mqtt", 0);
    MqttConfig *config = declaration ? mqtt_config_new(site, declaration, error) : NULL;

    if (config && !engine_energy(((Mqtt *)self)->engine))
        config->energy = false;
    if (config)
        start(self, config);
    else
        stop(self);
    take_config(self, config);
    return config || !declaration || error_prefix(error, "mqtt: ");
}

static void take_event(void *self, const Event *event)
{
    const Mqtt *mqtt = self;

    if (mqtt->publisher && event->alarm)
        publisher_alarms_changed(mqtt->publisher);
}

static void describe(void *self, json_t *status)
{
    const Mqtt *mqtt = self;

    if (mqtt->config)
        json_object_set_new(status, "mqtt",
                            json_pack("{ss sb ss*}", "broker", mqtt->config->address, "connected",
                                      mqtt_client_connected(mqtt->client), "error",
                                      mqtt_client_problem(mqtt->client)));
}

static void destroy(void *self)
{
    Mqtt *mqtt = self;

    timer_stop(&mqtt->resubscribe);
    publisher_free(mqtt->publisher);
    mqtt_client_free(mqtt->client);
    take_config(mqtt, NULL);
    json_decref(mqtt->filters);
    json_decref(mqtt->listened);
    free(mqtt);
}

const Service service_mqtt = {
    .keywords = (const Keyword[]){ { "mqtt", false }, { NULL, false } },
    .check = check,
    .check_files = check_files,
    .create = create,
    .configure = configure,
    .event = take_event,
    .describe = describe,
    .destroy = destroy,
};
