/*
 * The same battery under plain self-consumption: it takes all surplus and covers all load, as far
 * as it can. What the site does not say of its size is learned from the real one. Any thread.
 */
#pragma once

#include "sources.h"

typedef struct Shadow {
    double soc;                     /* NaN until the real one is known */
    double lowest_soc, highest_soc; /* of the real one, lately */
    /* Over the real one's long strokes. */
    double stroke_kwh[DIRECTIONS], stroke_percent[DIRECTIONS];
    double mark_soc, kwh_since_mark; /* of the stroke that is under way; NaN after a gap */
} Shadow;

void shadow_init(Shadow *shadow);
/* The real battery has given this much, or NaN if that is not known. */
void shadow_note_energy(Shadow *shadow, double kwh);
void shadow_note_soc(Shadow *shadow, double soc);
/* Lets the range that was seen narrow, since one deep discharge is not the battery's habit. */
void shadow_forget(Shadow *shadow, double soc, Duration elapsed);

/* Fills in what `size` lacks. False if the capacity or the charge is not known yet. */
bool shadow_complete(const Shadow *shadow, const double peak_kw[DIRECTIONS], BatterySize *size);
/* Gives the energy that it delivers, of what the site wants; negative if it charges. */
double shadow_run(Shadow *shadow, const BatterySize *size, double wanted_kwh, double hours);
