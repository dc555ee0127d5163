/* Stands in for the far end of webhooks: takes JSON posts on loopback, one to a connection. */
#pragma once

#include <uv.h>

#include "wattloop/base/error.h"

typedef struct Receiver Receiver;

/* `name` is the first step of the request's path, and `text` the message on one line. */
typedef void Received(void *context, const char *name, const char *text);

/* Adds 127.0.0.1 to no_proxy, since a proxy could not reach it. */
Receiver *receiver_new(uv_loop_t *loop, Received *received, void *context, Error *error);
/* Run the loop afterwards, so that the handles close. */
void receiver_free(Receiver *receiver);

/* Ends in a slash. */
const char *receiver_url(const Receiver *receiver);
