/* How tags and alarms are described to Home Assistant's MQTT discovery. Any thread. */
#pragma once

#include "topics.h"

/*
 * Entities are numbered: one for each tag, then a button for each tag that ends its override, then
 * the controller's own, and last the energy totals. Not every number is in use.
 */
size_t entity_count(const MqttConfig *config);
bool entity_exists(const MqttConfig *config, size_t number);
/* It is held back until its tag has had a value: a device has few of the cells that it might. */
bool entity_is_premature(const MqttConfig *config, size_t number);
/* The key of its energy total, or NULL. Such an entity is premature until that total is known. */
const char *entity_total(const MqttConfig *config, size_t number);
Topic entity_topic(const MqttConfig *config, size_t number);
/* A new reference. */
json_t *entity_describe(const MqttConfig *config, size_t number);
