/* `t.play`: a CSV file with the time in its first column, and a tag in each of the others. */
#include "stage.h"

#include <string.h>
#include <strings.h>

void stage_end_play(Stage *stage)
{
    csv_free(stage->csv);
    free(stage->columns);
    stage->csv = NULL;
    stage->columns = NULL;
}

static void find_columns(lua_State *lua, Stage *stage, const char *name)
{
    size_t count = csv_column_count(stage->csv);
    Error error;

    if (count < 2 || strcasecmp(csv_heading(stage->csv, 0), "time") != 0)
        stage_fail(lua, "%s: the columns must be `time`, then one for each tag", name);
    stage->columns = mem_array(count, sizeof(TagId));
    for (size_t column = 1; column < count; column++) {
        const char *heading = csv_heading(stage->csv, column);
        stage->columns[column] = *heading ? tags_find(stage->site->tags, heading, &error) : NO_TAG;
        if (*heading && stage->columns[column] == NO_TAG)
            stage_fail(lua, "%s: %s", name, error.text);
    }
}

/* A date and time, or a duration since `*origin`, which is set when it is first needed. */
static WallTime time_of_row(lua_State *lua, const char *name, size_t row, WallTime *origin)
{
    Stage *stage = sandbox_context(lua);
    const char *text = csv_cell(stage->csv, row, 0);
    Duration offset;
    WallTime time;
    Error error;

    if (duration_parse(text, &offset)) {
        if (*origin == NEVER)
            *origin = clock_wall(stage_started(lua)->clock);
        return *origin + offset;
    }
    Stamp stamp;
    const char *rest = text;
    /* In the hour that the clocks repeat, a time that has passed once comes again. */
    if (stage->clock && stamp_take(&rest, DATE_YEAR_FIRST, &stamp) && !*rest && !stamp.has_offset) {
        Occurrences found = zone_resolve(stage->site->calendar.zone, stamp.local);
        bool passed = found.first < clock_wall(stage->clock) + (row > 0);
        return passed ? found.last : found.first;
    }
    if (!zone_parse_time(stage->site->calendar.zone, text, &time, &error))
        stage_fail(lua, "%s:%d: %s", name, csv_line(stage->csv, row), error.text);
    return time;
}

static bool read_cell(const Stage *stage, size_t row, size_t column, Value *value, Error *error)
{
    const char *text = csv_cell(stage->csv, row, column);
    TagKind kind = tags_get(stage->site->tags, stage->columns[column])->spec->kind;
    bool yes = strcasecmp(text, "true") == 0 || strcmp(text, "1") == 0;
    double number;

    if (strcmp(text, "nil") == 0)
        *value = VALUE_NONE;
    else if (kind == TAG_BOOLEAN &&
             (yes || strcasecmp(text, "false") == 0 || strcmp(text, "0") == 0))
        *value = VALUE_OF_BOOLEAN(yes);
    else if (kind != TAG_NUMBER)
        *value = VALUE_OF_TEXT(text);
    else if (!csv_number(stage->csv, row, column, &number, error))
        return false;
    else if (number > -1e15 && number < 1e15 && number == (double)(int64_t)number)
        *value = VALUE_OF_INTEGER((int64_t)number);
    else
        *value = VALUE_OF_REAL(number);
    return true;
}

static void play_row(lua_State *lua, Stage *stage, const char *name, size_t row)
{
    Value value;
    Error error;

    for (size_t column = 1; column < csv_column_count(stage->csv); column++) {
        if (stage->columns[column] == NO_TAG || !*csv_cell(stage->csv, row, column))
            continue;
        if (!read_cell(stage, row, column, &value, &error))
            stage_fail(lua, "%s", error.text);
        if (!stage_set(stage, stage->columns[column], value, &error))
            stage_fail(lua, "%s:%d: %s", name, csv_line(stage->csv, row), error.text);
    }
}

int scenario_play(lua_State *lua)
{
    Stage *stage = sandbox_context(lua);
    const char *name = luaL_checkstring(lua, 1);
    bool checked = lua_isfunction(lua, 2);
    WallTime origin = NEVER;
    Error error;

    if (stage->csv)
        stage_fail(lua, "another t.play has not ended");
    char *path = path_beside(stage->file, name);
    stage->csv = csv_read_file(path, &error);
    free(path);
    if (!stage->csv)
        stage_fail(lua, "%s", error.text);
    find_columns(lua, stage, name);
    for (size_t row = 0; row < csv_row_count(stage->csv); row++) {
        WallTime time = time_of_row(lua, name, row, &origin);
        if (stage->clock && time < clock_wall(stage->clock))
            stage_fail(lua, "%s:%d: this time has passed; rows go from old to new", name,
                       csv_line(stage->csv, row));
        stage_go_to(lua, time);
        play_row(lua, stage, name, row);
        if (checked) {
            lua_pushvalue(lua, 2);
            lua_call(lua, 0, 0);
        }
    }
    stage_end_play(stage);
    return 0;
}
