#include "rows.h"

static json_t *describe_alarms(const Engine *engine)
{
    return alarms_describe(engine_alarms(engine));
}

static json_t *next_of_kind(Rows *rows, const Engine *engine)
{
    static json_t *(*const describe[])(const Engine *) = { engine_describe_devices,
                                                           engine_describe_outputs,
                                                           engine_describe_rules, describe_alarms };

    if (!rows->all)
        rows->all = describe[rows->kind](engine);
    json_t *row = json_incref(json_array_get(rows->all, rows->count));
    if (row)
        json_array_set_new(rows->all, rows->count++, json_null());
    return row;
}

json_t *rows_next(Rows *rows, const Engine *engine)
{
    json_t *row;

    while (!(row = next_of_kind(rows, engine)) && rows->every_kind && rows->kind + 1 < ROW_KINDS) {
        json_decref(rows->all);
        *rows = (Rows){ .kind = rows->kind + 1, .every_kind = true };
    }
    return row;
}

void rows_deinit(Rows *rows)
{
    json_decref(rows->all);
    *rows = (Rows){ 0 };
}

const char *row_text(const json_t *row, const char *key)
{
    const char *text = json_string_value(json_object_get(row, key));

    return text ? text : "";
}
