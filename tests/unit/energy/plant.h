/* An engine with real files and threads in virtual time, whose tags a test sets by hand. */
#pragma once

#include <math.h>

#include "../store/rig.h"
#include "wattloop/runtime/engine.h"
#include "wattloop/services/energy.h"

#define METER "device 'meter' { driver = 'sdm630', tcp = 'a.invalid:502' }\n"
#define SOLAR "device 'solar' { driver = 'sdm120', tcp = 'b.invalid:502' }\n"
#define BATTERY "device 'battery' { driver = 'duravolt', tcp = 'c.invalid:502' }\n"

#define assert_near(value, expected, tolerance)                                                    \
    do {                                                                                           \
        double value_ = (value), expected_ = (expected);                                           \
        if (!(fabs(value_ - expected_) <= (tolerance)))                                            \
            fail_msg("%s is %.6f, not %.6f", #value, value_, expected_);                           \
    } while (0)

typedef enum {
    WITH_DISPATCH, /* the real `prices` */
    WITH_BY_HAND,  /* `prices` only adds its tags, and `planner` plans nothing */
    WITH_NO_ACCOUNTS,
} Services;

extern Rig rig;
extern Engine *engine;

int plant_set_up(void **state);
int plant_tear_down(void **state);

/* Starts an engine, or reloads the running one. The past is filled in when this returns. */
void plant_start(Services services, const char *site);
/* The same, but with nothing loaded yet. */
void plant_begin(Services services, const char *text);
void plant_stop(void);
/* Leaves the databases as the last saves made them. */
void plant_kill(void);
/* Lets the threads finish what they have. */
void plant_wait(void);
/* With each save that falls due. */
void pass(Duration time);

/* NaN makes it stale. */
void set(const char *tag, double number);
TagId tag_named(const char *name);
void set_tag(TagId tag, double number);

/* From the running engine. The caller frees the items. */
Accounts ask(WallTime from, WallTime to, AccountPeriod by);
/* The sum over that time. */
double amount(AccountKey key, WallTime from, WallTime to);
#define ever(key) amount(key, 0, NEVER)
