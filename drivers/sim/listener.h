/* The device's end of a line: takes connections or holds a pseudo-terminal, and finds requests. */
#pragma once

#include "wattloop/line.h"

/* A whole request, with a sound header or CRC. */
typedef struct Asked {
    int fd; /* where the reply goes */
    Framing framing;
    int baud; /* that the client has set on a pseudo-terminal; else 0 */
    const uint8_t *frame, *pdu;
    size_t frame_size, size;
} Asked;

/* Gives false to close the connection. */
typedef bool Serve(void *context, const Asked *asked);

typedef struct Listener Listener;

/* With `one_client`, a second connection is closed, until a second after the first has ended. */
Listener *sim_listener_new(uv_loop_t *loop, Clock *clock, LineKind kind, const char *address,
                           bool one_client, Serve *serve, void *context, Error *error);
void sim_listener_free(Listener *listener);
const char *sim_listener_address(const Listener *listener);
