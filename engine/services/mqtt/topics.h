/* From names to topics and back. Any thread. */
#pragma once

#include "config.h"

typedef struct Topic {
    char text[1024];
} Topic;

/* False if it holds a character that MQTT forbids in text. */
bool topic_text_is_clean(const char *text);
/* PREFIX/SITE, with the site's name as one level whatever it holds. The caller frees it. */
char *topic_root(const char *prefix, const char *site);
/* ROOT/DEVICE/TAG, and then `suffix`. */
Topic topic_of_tag(const MqttConfig *config, TagId tag, const char *suffix);
Topic topic_of_alarms(const MqttConfig *config);
Topic topic_of_energy(const MqttConfig *config);
/* The tag whose topic this is when `suffix` is added, or NO_TAG. */
TagId topic_to_tag(const MqttConfig *config, const char *topic, const char *suffix);
