/* History for another process. */
#include <string.h>

#include "view.h"
#include "wattloop/db/flush.h"

struct HistoryReader {
    Database db;
    Pieces recent;
    Millis end; /* of all that is recorded */
};

bool history_reader_open_saved(const char *folder, HistoryReader **opened, Error *error)
{
    HistoryReader *reader = MEM_NEW(HistoryReader);
    Database *db = &reader->db;

    *opened = NULL;
    database_init(db, &history_schema, folder);
    if (!database_open_to_read(db) || db->version == 0)
        return history_reader_close(reader, error);
    database_script(db, "BEGIN");
    read_batches(db, NULL, &reader->recent);
    pieces_sort(&reader->recent);
    Millis end = database_run(db,
                              "SELECT max(stop) FROM (SELECT stop FROM batches"
                              " UNION ALL SELECT max(stop) FROM chunks WHERE tier = 0"
                              " UNION ALL SELECT max(stop) FROM chunks WHERE tier = 1)",
                              "");
    reader->end = MIN_OF(end, LAST_MILLIS);
    if (db->fault)
        return history_reader_close(reader, error);
    *opened = reader;
    return true;
}

HistoryReader *history_reader_open(const char *folder, Error *error)
{
    HistoryReader *reader;

    flush_request(folder, history_schema.file);
    if (history_reader_open_saved(folder, &reader, error) && !reader)
        error_format(error, "",
                     "%s/%s: no history has been recorded here; check --state, and that the site "
                     "does not have history = false",
                     folder, history_schema.file);
    return reader;
}

bool history_reader_close(HistoryReader *reader, Error *error)
{
    bool sound = !reader->db.fault;

    if (!sound)
        *error = reader->db.error;
    database_deinit(&reader->db);
    pieces_clear(&reader->recent);
    free(reader);
    return sound;
}

static void add_tag(json_t *tags, const char *name, const char *unit)
{
    json_object_set_new(tags, name, json_string(unit));
}

json_t *history_reader_tags(HistoryReader *reader)
{
    sqlite3_stmt *rows =
        database_query(&reader->db, "SELECT name, unit FROM tags ORDER BY name", "");
    const Piece *pieces = reader->recent.items;
    json_t *tags = json_object();
    size_t i = 0;

    while (database_next(&reader->db, rows)) {
        const char *name = column_text(rows, 0);
        for (; i < reader->recent.count && strcmp(pieces[i].tag, name) < 0; i++)
            add_tag(tags, pieces[i].tag, pieces[i].unit);
        add_tag(tags, name, column_text(rows, 1));
    }
    for (; i < reader->recent.count; i++)
        add_tag(tags, pieces[i].tag, pieces[i].unit);
    return tags;
}

WallTime history_reader_end(const HistoryReader *reader)
{
    return reader->end * MILLISECOND;
}

/* Turns holds back into the changes that made them. */
typedef struct Replay {
    Millis from, to;
    Hold last; /* owns its text */
    bool (*visit)(void *context, const Sample *sample);
    void *context;
    bool stopped;
} Replay;

static void emit(Replay *replay, Millis time, Value value)
{
    Sample sample = { time * MILLISECOND, value };

    replay->stopped = replay->stopped || !replay->visit(replay->context, &sample);
}

static void replay_run(Replay *replay, RunReader run)
{
    Hold *last = &replay->last;

    for (Hold hold; !replay->stopped && run_next(&run, &hold) && hold.start < replay->to;) {
        if (hold.stop <= replay->from)
            continue;
        if (last->stop && hold.start > last->stop)
            emit(replay, last->stop, VALUE_NONE);
        if (hold.start != last->stop || !value_equal(hold.value, last->value))
            emit(replay, MAX_OF(hold.start, replay->from), hold.value);
        value_keep(&last->value, hold.value);
        last->stop = hold.stop;
    }
}

WallTime history_reader_samples(HistoryReader *reader, const char *tag, WallTime from, WallTime to,
                                bool (*visit)(void *context, const Sample *sample), void *context)
{
    Replay replay = { millis_of(from), millis_of(to), .visit = visit, .context = context };
    TierReach reach = tag_reach(&reader->db, tag);
    Pieces recent = pieces_of(&reader->recent, tag);
    sqlite3_stmt *rows = query_runs(&reader->db, tag, replay.from, replay.to);
    size_t i = 0;

    while (!replay.stopped && database_next(&reader->db, rows)) {
        RunReader run = chunk_run(rows);
        for (; i < recent.count && recent.items[i].run.time < run.time; i++)
            replay_run(&replay, recent.items[i].run);
        replay_run(&replay, run);
    }
    for (; i < recent.count; i++)
        replay_run(&replay, recent.items[i].run);
    if (replay.last.stop && replay.last.stop < MIN_OF(replay.to, reader->end))
        emit(&replay, replay.last.stop, VALUE_NONE);
    value_keep(&replay.last.value, VALUE_NONE);
    if (!complete_from(&reach, TIER_NUMBERS))
        return 0;
    return MIN_OF(reach.oldest[TIER_NUMBERS], reader->end) * MILLISECOND;
}

/* A time at or before the tag's first value from `time` on. Lets us leap over years of nothing. */
static Millis next_recorded(HistoryReader *reader, const char *tag, const Pieces *recent,
                            Millis time)
{
    Millis next = LAST_MILLIS;

    for (int64_t tier = 0; tier < TIER_COUNT; tier++) {
        Millis start =
            database_run(&reader->db,
                         "SELECT coalesce(min(start), ?) FROM chunks"
                         " WHERE tag = ? AND tier = ? AND start >= ? AND stop > ?",
                         "itiii", LAST_MILLIS, tag, tier, floor_to(time, tiers[tier].span), time);
        next = MIN_OF(next, start);
    }
    for (size_t i = 0; i < recent->count; i++) {
        RunReader run = recent->items[i].run;
        for (Hold hold; run_next(&run, &hold) && hold.start < next;)
            if (hold.stop > time)
                next = hold.start;
    }
    return MAX_OF(next, time);
}

WallTime history_reader_next(HistoryReader *reader, const char *tag, WallTime time)
{
    Pieces recent = pieces_of(&reader->recent, tag);

    return MAX_OF(next_recorded(reader, tag, &recent, millis_of(time)) * MILLISECOND, time);
}

Duration history_reader_grain(HistoryReader *reader, const char *tag, WallTime time,
                              WallTime *until)
{
    TierReach reach = tag_reach(&reader->db, tag);
    WallTime values = MIN_OF(complete_from(&reach, TIER_NUMBERS), reader->end) * MILLISECOND;
    WallTime minutes = MIN_OF(complete_from(&reach, TIER_MINUTES) * MILLISECOND, values);

    *until = time < minutes ? minutes : time < values ? values : NEVER;
    return time < values ? tiers[time < minutes ? TIER_HOURS : TIER_MINUTES].width * MILLISECOND
                         : 0;
}

void history_reader_steps(HistoryReader *reader, const char *tag, WallTime from, WallTime to,
                          Duration step, bool (*visit)(void *context, const HistoryView *view),
                          void *context)
{
    Pieces recent = pieces_of(&reader->recent, tag);
    Millis width = MAX_OF(millis_of(step), 1), end = MIN_OF(millis_of(to), reader->end);
    bool more = true;

    for (Millis time = millis_of(from); more && time < end && !reader->db.fault;) {
        time += floor_to(next_recorded(reader, tag, &recent, time) - time, width);
        if (time >= end)
            break;
        Millis count = MIN_OF(ceil_to(end - time, width) / width, MAX_HISTORY_POINTS);
        HistoryView view = { .start = time * MILLISECOND,
                             .step = width * MILLISECOND,
                             .count = (size_t)count };
        text_copy(view.tag.text, sizeof(view.tag.text), tag);
        view_fill(&view, &reader->db, &recent);
        more = visit(context, &view);
        view_deinit(&view);
        time += count * width;
    }
}
