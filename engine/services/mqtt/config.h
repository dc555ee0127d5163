/* What a site's `mqtt { ... }` says. Any thread. */
#pragma once

#include "wattloop/base/endpoint.h"
#include "wattloop/site/site.h"

/* All that a connection depends on. It holds no pointers, so that a thread can take a copy. */
typedef struct Broker {
    Endpoint endpoint;
    char client_id[512], username[512], password[2048];
    char ca[1024], certificate[1024], key[1024];
    char status_topic[720];
    bool tls;
    bool version_5; /* else 3.1.1, where nothing expires */
    int keepalive_s;
} Broker;

enum { USE_PUBLISH = 1, USE_COMMAND = 2 };

/* Borrows the site. */
typedef struct MqttConfig {
    const Site *site;
    Broker broker;
    const char *address;   /* as it was written */
    char *root;            /* "wattloop/SITE" */
    const char *discovery; /* Home Assistant's prefix; NULL if that is off */
    Duration every, refresh, override_for;
    uint8_t *uses; /* for each tag */
    bool has_commands;
    bool energy; /* the totals of the energy accounts are published */
} MqttConfig;

MqttConfig *mqtt_config_new(const Site *site, const Declaration *declaration, Error *error);
/* Reads the disk. */
bool mqtt_config_check_files(const MqttConfig *config, Error *error);
void mqtt_config_free(MqttConfig *config);
