/* The requests that wait for a line, and whose turn it is. */
#pragma once

#include "debts.h"

enum { URGENCY_COUNT = URGENCY_BACKGROUND + 1 };

/* Empty when zeroed. */
typedef struct Queue {
    struct {
        Request *first, *last;
        unsigned passed_over;
    } lanes[URGENCY_COUNT];
} Queue;

void request_queue_push(Queue *queue, Request *request);
void queue_push_front(Queue *queue, Request *request);
/* Gives false if it is not there. */
bool queue_remove(Queue *queue, Request *request);
/* The most urgent request, or NULL. */
Request *queue_first(const Queue *queue);

/* The request whose turn it is, among those whose unit is not being left in peace; or NULL. */
Request *queue_choose(const Queue *queue, const Debts *debts, Instant now);
/* Removes a chosen request, and counts its turn. */
void queue_take(Queue *queue, Request *request);
