/*
 * What the accounts read, worked out from a site's power flow. Once made it needs no site, and may
 * go to another thread.
 */
#pragma once

#include "quarter.h"
#include "wattloop/site/flow.h"

#define NO_INPUT SIZE_MAX

typedef enum {
    INPUT_POWER, /* or a current, or a voltage */
    INPUT_STATE, /* of a generator: 1 while its engine runs */
    INPUT_COUNTER,
    INPUT_SOC,
    INPUT_SIZE, /* a battery's capacity, or a bound on its charge */
    INPUT_PRICE,
} InputUse;

/* One use of a tag. */
typedef struct Input {
    char *name;
    TagId tag;
    InputUse use;
    double scale;  /* to kW or kWh */
    size_t source; /* unless it is a price */
} Input;

typedef struct Term {
    size_t input, volts;
} Term;

/* NaN for what is not known. */
typedef struct BatterySize {
    double capacity_kwh, discharge_kw, charge_kw, efficiency, min_soc, max_soc;
} BatterySize;

/* Positive power flows forward: it is made, used, imported or discharged. */
typedef enum { FORWARD, BACKWARD, DIRECTIONS } Direction;

/* One power, and the counters of its energy. A generator's hours count as 1 kW while it runs. */
typedef struct Source {
    SourceKind kind;
    char *key; /* under which its state is stored */
    VECTOR(Term) terms;
    size_t counters[DIRECTIONS]; /* for each direction that its kind has, or for none */
    size_t soc, capacity, min_soc, max_soc;
    BatterySize declared;
    bool compared; /* with plain self-consumption */
} Source;

/* The grid comes first, if there is one, and then the batteries. */
typedef struct Sources {
    VECTOR(Input) inputs;
    VECTOR(Source) items;
    size_t of_kind[KINDS];
    unsigned flags; /* for a quarter in which all of them count */
    size_t buy, sell;
} Sources;

/* Never NULL. It has no items if the site has no power flow and no generator. */
Sources *sources_new(const Site *site, FlowFilter filter);
void sources_free(Sources *sources);

/* 2 for the grid and a battery, else 1. */
Direction source_directions(const Source *source);
QuarterField source_channel(const Source *source, Direction direction);
/* In the input's unit. NaN for nil, and for what no real site could show. */
double input_number(const Input *input, Value value);
