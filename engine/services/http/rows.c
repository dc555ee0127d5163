#include "rows.h"

#include "wattloop/rules/rules.h"
#include "wattloop/runtime/alarm_care.h"

static json_t *next_rule(RowReply *rows, const Engine *engine)
{
    if (rows->only_explained)
        rows->skipped =
            rules_next_explained(engine_site(engine)->rules, rows->count + rows->skipped) -
            rows->count;
    return engine_describe_rule(engine, rows->count + rows->skipped);
}

static json_t *row_at(RowReply *rows, const Engine *engine)
{
    if (rows->kind == ROWS_DEVICES)
        return engine_describe_device(engine, rows->count);
    if (rows->kind == ROWS_OUTPUTS)
        return engine_describe_output(engine, rows->count);
    if (rows->kind == ROWS_RULES)
        return next_rule(rows, engine);
    /* Alarms change their order all the time, so they are taken in one go. */
    if (!rows->alarms)
        rows->alarms = engine_describe_alarms(engine);
    return json_incref(json_array_get(rows->alarms, rows->count));
}

json_t *rows_next(RowReply *rows, const Engine *engine)
{
    json_t *row;

    while (!(row = row_at(rows, engine)) && rows->every_kind && rows->kind + 1 < ROW_KINDS)
        *rows = (RowReply){ .kind = rows->kind + 1, .every_kind = true };
    rows->count += row != NULL;
    return row;
}

void rows_deinit(RowReply *rows)
{
    json_decref(rows->alarms);
    *rows = (RowReply){ 0 };
}

const char *row_text(const json_t *row, const char *key)
{
    const char *text = json_string_value(json_object_get(row, key));

    return text ? text : "";
}
