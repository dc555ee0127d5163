/*
 * A quarter hour of the accounts. Every zone's hours and days begin on one, and all its fields add
 * up, so it can be booked in pieces and in any order. Any thread.
 */
#pragma once

#include "wattloop/services/energy.h"

/* A clock that shows a time before 2020 has not been set. */
#define FIRST_BELIEVABLE (18262 * DAY)

/* These numbers are stored. */
typedef enum {
    KIND_PV,
    KIND_GRID,
    KIND_GENERATOR,
    KIND_LOAD,
    KIND_BATTERY,
    KIND_HOURS,
    KIND_FUEL,
    KINDS,
} SourceKind;

/* Bit N says that the site had a source of kind N, whether or not it could be read. */
enum { FLAG_BALANCED = 1 << 8, FLAG_COMPARED = 1 << 9 };

/* In the order of the table's columns. Times are shares of the quarter hour. */
typedef enum {
    FIELD_PV,
    FIELD_LOAD, /* only if it has a meter */
    FIELD_IMPORT,
    FIELD_EXPORT,
    FIELD_CHARGE,
    FIELD_DISCHARGE,
    FIELD_GENERATOR,
    FIELD_HOURS,
    FIELD_FUEL,
    CHANNELS,
    FIELD_ESTIMATED = CHANNELS,
    FIELD_COST,
    FIELD_SAVING,
    FIELD_GAIN,
    /* Energy that those three lack. It takes the quarter's mean price. */
    FIELD_LOOSE_IMPORT,
    FIELD_LOOSE_EXPORT,
    FIELD_LOOSE_DISCHARGE, /* less the charge */
    FIELD_BUY,             /* prices times their time */
    FIELD_SELL,
    FIELD_PRICED,
    FIELD_COVERED, /* one for each kind */
    FIELDS = FIELD_COVERED + KINDS,
} QuarterField;

typedef struct Quarter {
    WallTime start;
    unsigned flags;
    double fields[FIELDS];
} Quarter;

/* Oldest first. Past 50,000, the oldest are dropped. */
typedef VECTOR(Quarter) Quarters;

WallTime quarter_of(WallTime time);
/* As it is stored and shown, so that sums are exact. */
double to_millionths(double amount);

void quarter_add(Quarter *quarter, const Quarter *more);
/* Its coverage is a share of the whole quarter hour. */
Account quarter_account(const Quarter *quarter);
/* False if too little of it was measured. */
bool quarter_slot(const Quarter *quarter, Slot *slot);

void quarters_deinit(Quarters *quarters);
/* Leaves out one that holds nothing. */
void quarters_add(Quarters *quarters, const Quarter *quarter);
void quarters_add_all(Quarters *quarters, const Quarters *more);
/* The span of those that have the grid's energy and no price. False if there are none. */
bool quarters_unpriced(const Quarters *quarters, WallTime *from, WallTime *to);
void quarters_price(Quarters *quarters, const Series *prices);

/* What taking this much from the grid costs. A negative amount is sold. */
double grid_cost(double kwh, double buy, double sell);
