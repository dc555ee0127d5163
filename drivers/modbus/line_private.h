/* What line.c and pool.c share. */
#pragma once

#include "port.h"
#include "queue.h"
#include "stalls.h"

typedef enum { CLOSED, OPENING, IDLE, WAITING } LineState;

struct LinePool {
    uv_loop_t *loop;
    Clock *clock;
    Log *log;
    bool trace;
    VECTOR(Line *) lines;
    HungPorts hung;
};

/* The line's port, and when it may next be opened. */
typedef struct LineLink {
    Port *port;
    bool outdated;       /* the port was opened with other settings */
    bool proven;         /* something has answered through this port */
    unsigned failures;   /* ports in a row that never carried an answer */
    unsigned unanswered; /* exchanges in a row */
    Instant opened_at, closed_at, refuse_until;
    Duration reopen_delay;
    char *problem; /* why requests are refused */
} LineLink;

/* The request that is on the wire, or was last. */
typedef struct LineExchange {
    Request *request; /* NULL while waiting if it was cancelled */
    Instant sent_at, ended_at;
    Duration timeout, gap;
    bool secret, strange_id;
    uint16_t id;
} LineExchange;

struct Line {
    LinePool *pool;
    LineConfig config;
    unsigned users;
    LineState state;
    bool entered, echo_seen;
    bool proven; /* something has answered, through this port or an earlier one */
    Timer timer;
    RequestQueue queue, refused;
    Request *repeated; /* a read that is on its second try */
    Instant wanted_at, heard_at;
    LineStats stats;
    LineCensus census;
    Stalls *stalls; /* NULL until there is one */
    LineLink link;
    LineExchange exchange;
    OutstandingList outstanding;
    Question question; /* what was sent last, and what has come since */
    size_t length;
    uint8_t received[2 * FRAME_SIZE];
};

Line *line_new(LinePool *pool, const LineConfig *config);
/* Other settings take effect after the exchange under way. */
void line_reconfigure(Line *line, const LineConfig *config);
/* Frees a line that has no users, or from within its callback has it freed afterwards. */
void line_abandon(Line *line);
