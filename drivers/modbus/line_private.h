/* What line.c and pool.c share. */
#pragma once

#include "port.h"
#include "queue.h"

typedef enum { CLOSED, OPENING, IDLE, WAITING } State;

struct LinePool {
    uv_loop_t *loop;
    Clock *clock;
    Log *log;
    bool trace;
    VECTOR(Line *) lines;
};

struct Line {
    LinePool *pool;
    LineConfig config;
    unsigned users;
    State state;
    bool entered;
    Timer timer;
    RequestQueue queue, refused;
    LineStats stats;

    Port *port;
    bool outdated;    /* the port was opened with other settings */
    bool port_proven; /* something has answered through this port */
    bool proven;      /* or through an earlier one */
    bool echo_seen;
    unsigned failures;   /* ports in a row that never carried an answer */
    unsigned unanswered; /* exchanges in a row */
    Instant closed_at, refuse_until;
    Duration reopen_delay;
    char *problem; /* why requests are refused */

    Request *current;  /* NULL while waiting if it was cancelled */
    Request *repeated; /* a read that is on its second try */
    Instant wanted_at, sent_at, ended_at, heard_at;
    Duration timeout, gap;
    bool secret, strange_id;
    uint16_t id;
    Debts debts;
    Question question;
    size_t length;
    uint8_t received[2 * FRAME_SIZE];
};

Line *line_new(LinePool *pool, const LineConfig *config);
/* Other settings take effect after the exchange under way. */
void line_reconfigure(Line *line, const LineConfig *config);
/* Frees a line that has no users, or from within its callback has it freed afterwards. */
void line_abandon(Line *line);
