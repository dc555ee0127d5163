/* Turns a request into what a model is asked, and the model's answer into a reply. */
#pragma once

#include <jansson.h>
#include <modbus.h>

#include "listener.h"

typedef struct Answerer {
    modbus_t *modbus;
    bool swapped_crc, short_exceptions;
} Answerer;

void answerer_init(Answerer *answerer, Framing framing);
void answerer_deinit(Answerer *answerer);

/*
 * A new object: "unit" and "code"; for a sound standard request "address", "count" and, if it
 * writes, "words"; for any other, "data".
 */
json_t *asked_to_json(const Asked *asked);

/* These give false if the client does not take it. `result` lists words, or a reply's bytes. */
bool answer_with(Answerer *answerer, const Asked *asked, const json_t *result);
bool answer_refusal(Answerer *answerer, const Asked *asked, int exception);
