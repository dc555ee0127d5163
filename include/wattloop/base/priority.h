/* Keeps the threads beside the loop out of its way. Each call is about the calling thread. */
#pragma once

#include <stdbool.h>
#include <time.h>

/* It keeps its share of the processor, but when it wakes, it does not push the loop off a core. */
void priority_lower(void);

typedef struct Yielding {
    timer_t timer;
    bool started;
} Yielding;

/*
 * Between these two, it offers its core to others every 0.25 ms. That takes a signal, so it
 * must not sleep there in a call that gives up on EINTR.
 */
Yielding yielding_begin(void);
void yielding_end(Yielding yielding);
