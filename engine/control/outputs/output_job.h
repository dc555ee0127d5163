/* What output_drive.c, which decides on each job, shares with output_job.c. */
#pragma once

#include "output.h"

/* Undone this often, each time within a minute: another writes it, or it will not hold. */
#define MAX_DRIFTS 5
#define OWED_ALARM_DELAY (15 * SECOND)

static inline const EngineContext *context_of(const Output *output)
{
    return output->outputs->context;
}

static inline Instant now_of(const Output *output)
{
    return clock_now(context_of(output)->clock);
}

static inline const Tag *tag_of(const Output *output)
{
    return output->tag == NO_TAG ? NULL : tags_get(output->outputs->site->tags, output->tag);
}

/* Raises TAG.suffix with the output's problem, or clears it. */
void output_report(Output *output, const char *suffix, bool active, Duration delay);
void output_set_problem(Output *output, const char *what, const char *detail);
void output_all_is_well(Output *output);
/* Rules must not spend what an interlock needs, so it has as many writes again. */
bool output_wear_allows(Output *output);
void output_drop_once(Output *output);
void output_drop_claim(Output *output);
Duration output_slow_retry(const Output *output);
/* For journal_outcome to end. */
Buffer output_begin_entry(const Output *output, OutputState job, Value value);
/* Without a journal entry, and without counting wear. */
void output_send_job(Output *output, OutputState job, Value value, bool urgent);
void output_start_job(Output *output, OutputState job, Value value);
