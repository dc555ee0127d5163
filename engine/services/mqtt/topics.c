#include "topics.h"

#include <stdio.h>
#include <string.h>

#include "wattloop/base/text.h"
#include "wattloop/services/mqtt.h"

#define MAX_TOPIC_LENGTH 1000

/* The bytes in the character at `text`; 0 for a control character or a Unicode non-character. */
static size_t clean_length(const char *text)
{
    const unsigned char *bytes = (const unsigned char *)text;
    size_t length = utf8_length(text, 4);
    unsigned code = length > 1 ? bytes[0] & (0x7FU >> length) : bytes[0];

    for (size_t i = 1; i < length; i++)
        code = code << 6 | (bytes[i] & 0x3FU);
    bool control = code < ' ' || (code >= 0x7F && code <= 0x9F);
    return control || (code >= 0xFDD0 && code <= 0xFDEF) || (code & 0xFFFE) == 0xFFFE ? 0 : length;
}

bool topic_text_is_clean(const char *text)
{
    for (size_t step; *text; text += step)
        if (!(step = clean_length(text)))
            return false;
    return true;
}

bool mqtt_check_topic(const char *key, const char *topic, Error *error)
{
    if (!*topic || strlen(topic) > MAX_TOPIC_LENGTH || !topic_text_is_clean(topic))
        return error_about(error, key, "%s must be one line of 1 to %d bytes", key,
                           MAX_TOPIC_LENGTH);
    return !strpbrk(topic, "+#") ||
           error_about(error, key, "%s cannot hold the wildcards + and #", key);
}

char *topic_root(const char *prefix, const char *site)
{
    Buffer root = { 0 };

    buffer_printf(&root, "%s/", prefix);
    for (size_t step; *site; site += MAX_OF(step, 1)) {
        step = strchr("/+#%", *site) ? 0 : clean_length(site);
        if (step)
            buffer_add(&root, site, step);
        else
            buffer_printf(&root, "%%%02X", (unsigned char)*site);
    }
    return root.data;
}

/* The tag table admits only letters, digits, _ and - in a name. */
Topic topic_of_tag(const MqttConfig *config, TagId tag, const char *suffix)
{
    const TagTable *tags = config->site->tags;
    Topic topic;

    snprintf(topic.text, sizeof(topic.text), "%s/%s/%s%s", config->root, tags_group_name(tags, tag),
             tags_get(tags, tag)->spec->name, suffix);
    return topic;
}

Topic topic_of_alarms(const MqttConfig *config)
{
    Topic topic;

    snprintf(topic.text, sizeof(topic.text), "%s/alarms", config->root);
    return topic;
}

Topic topic_of_energy(const MqttConfig *config)
{
    Topic topic;

    snprintf(topic.text, sizeof(topic.text), "%s/energy", config->root);
    return topic;
}

TagId topic_to_tag(const MqttConfig *config, const char *topic, const char *suffix)
{
    size_t skip = strlen(config->root) + 1, length = strlen(topic);
    TagName name;

    if (length <= skip + strlen(suffix))
        return NO_TAG;
    snprintf(name.text, sizeof(name.text), "%.*s", (int)(length - skip - strlen(suffix)),
             topic + skip);
    char *slash = strchr(name.text, '/');
    if (slash)
        *slash = '.';
    TagId tag = tags_find(config->site->tags, name.text, NULL);
    return tag != NO_TAG && strcmp(topic_of_tag(config, tag, suffix).text, topic) == 0 ? tag
                                                                                       : NO_TAG;
}
