/* What is wrong with a database, for the log and for an alarm. Loop thread only. */
#pragma once

#include "wattloop/clock.h"
#include "wattloop/error.h"
#include "wattloop/log.h"

typedef struct Trouble {
    const char *subject; /* "state" */
    Log *log;
    Error fault, notice, shown;
    bool unreported; /* the next publishing calls the watcher even if all is well */
    Timer notice_end;
    void (*changed)(void *context);
    void *context;
} Trouble;

void trouble_init(Trouble *trouble, Clock *clock, Log *log, const char *subject);
void trouble_deinit(Trouble *trouble);

/* Why nothing can be saved; NULL once it can. */
void trouble_set(Trouble *trouble, const char *reason);
/* Something that is over, but that the owner must hear of. It is shown for an hour. */
void trouble_notify(Trouble *trouble, const Error *notice);
/* Calls the watcher if the text has changed. It may call back, so be ready for that. */
void trouble_publish(Trouble *trouble);
/* NULL if all is well. */
const char *trouble_text(const Trouble *trouble);
