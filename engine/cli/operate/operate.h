/* What the operator's commands share: asking the running controller, and wording its answers. */
#pragma once

#include "../controller.h"
#include "wattloop/base/text.h"
#include "wattloop/runtime/alarm_care.h"

/* --state and --json */
extern const Option operate_options[];

/* `route` follows "/api/v1/". Takes `body`, which may be NULL. Gives a new reference, or NULL. */
json_t *operate_ask(const Arguments *arguments, const char *method, json_t *body, Error *error,
                    const char *route, ...) PRINTF_LIKE(5, 6);
/* Prints a reply, as JSON or with `show`, and frees it; or else the error. Gives the exit status.
 */
int operate_finish(const Arguments *arguments, json_t *reply, void (*show)(const json_t *reply),
                   const Error *error);

/* For operate_finish: prints the reply's `message`. */
void show_message(const json_t *reply);
/* { for }, from --for; it is 0 with --end. */
json_t *read_length(const Arguments *arguments, Error *error);

/* A member of an object: "" or false if it is null or absent. */
const char *text_of(const json_t *object, const char *key);
bool flag_of(const json_t *object, const char *key);

typedef struct Phrase {
    char text[2 * (MAX_BY_LENGTH + MAX_NOTE_LENGTH) + 200];
} Phrase;

/* "800 W", "true", or "no value". */
Phrase phrase_quantity(const json_t *json, const char *unit);
/* "12s", "3h20m": its two largest units. */
Phrase phrase_span(Duration span);
/* "5m ago" or "in 2h", from a time in the API; "never" for null. */
Phrase phrase_relative(const json_t *time);
/* "raised 5m ago, acknowledged" and the like. */
Phrase phrase_alarm_state(const json_t *alarm);
/* " (Fire panel, Basement)", from `label` and `location`; empty without them. */
Phrase phrase_labels(const json_t *row);
/* " by Anna: Street is out", from `by` and `note`; empty without them. */
Phrase phrase_remark(const json_t *remark);
/* A rule's own sentence, with when that ends and what is overruled; empty for null. */
Phrase phrase_explanation(const json_t *explanation);
/* What a rule that cannot run does meanwhile, after a semicolon; empty if it asks for nothing. */
const char *phrase_fallback(const json_t *rule);
/* Prints a line that may hold text from a device or a rule, which must not drive the terminal. */
void print_line(const char *format, ...) PRINTF_LIKE(1, 2);
