/*
 * What the readers share. Every shape of file is first made a table, with a row for each time. The
 * times of its rows become entries, as they were written. With the values of one column, the
 * timeline makes a track of those, in UTC; and tracks are put together as a series.
 */
#pragma once

#include <jansson.h>

#include "wattloop/csv/csv.h"
#include "wattloop/series/reader.h"

#define NONE SIZE_MAX

/* One quantity over time: oldest first, with no overlap and no NaN. Empty when zeroed. */
typedef struct Span {
    WallTime start, end;
    double value;
} Span;

typedef VECTOR(Span) Track;

typedef struct Entry {
    Stamp start, end; /* a row's only time is in `start`, whatever it marks */
    Duration after;   /* for rows that are numbered from midnight */
    bool has_end;
    bool is_open;    /* its end is left empty on purpose */
    bool is_skipped; /* a row that is not part of the series */
    int line;        /* 0 if there is none */
    Span span;       /* the value is NaN in a row without one */
} Entry;

typedef VECTOR(Entry) Entries;

/* The reading of one file. */
typedef struct Reader {
    SeriesKind kind;
    const char *name;
    ReadOptions options;
    bool is_pv;
    Buffer preamble; /* the cells above the headings, one on each line */
    Entries rows;
    Zone *file_zone; /* the zone that the file states or suggests, or NULL */
    bool zone_is_guess, uses_zone;
    bool has_offset; /* the file states one for all its times */
    Duration offset;
    const char *better_zone; /* after a failure: one whose clocks go back when the file's do */
    bool marks_end, marks_are_guess;
    bool takes_stamps; /* the option settled that */
    ReadReport *report;
    Error *error;
} Reader;

/* reader.c */

void reader_format(Reader *reader, int line, const char *format, ...) PRINTF_LIKE(3, 4);
/* "NAME:LINE: ...", or "NAME: ..." for line 0. Gives false. */
#define reader_fail(reader, line, ...) (reader_format(reader, line, __VA_ARGS__), error_result())
/* Adds "NAME: ..." to the report's doubts, once. Start it with "guessed" or "warning:". */
void reader_doubt(Reader *reader, const char *format, ...) PRINTF_LIKE(2, 3);

typedef struct SettingHint {
    char text[100];
} SettingHint;

/* How the user settles something: `--date-order dmy`, or `date_order = "dmy"` in a site. */
SettingHint reader_setting(const Reader *reader, const char *flag, const char *value);
/* A new row without a value, or NULL past the limit. */
Entry *reader_add(Reader *reader, int line);
bool reader_imply_zone(Reader *reader, const char *name, bool is_guess);
bool reader_is_for_prices(const Reader *reader);
/* Adds what the times were taken as: "times are starts, in Europe/Berlin". */
void reader_describe_times(Reader *reader, const char *marks, Buffer *out);

/* words.c */

/* Lower case without accents, with one space around each word or number: " import t 1 kwh ". */
typedef struct Words {
    char text[400];
} Words;

Words words_of(const char *text);
/* Whether any of `patterns`, which have | between them, is a part of `words`. */
bool words_have(const Words *words, const char *patterns);
bool text_has(const char *text, const char *patterns);
bool cell_is_blank(const char *cell);

/* "0.25 kWh" in two parts. The unit points into the cell, or is "". */
typedef struct CellQuantity {
    char number[100];
    const char *unit;
} CellQuantity;

CellQuantity cell_quantity(const char *cell);
bool cell_has_number(const char *cell);

/* heading.c */

typedef enum {
    ROLE_LOAD = READ_LOAD_COLUMN,
    ROLE_PV = READ_PV_COLUMN,
    ROLE_IMPORT = READ_IMPORT_COLUMN,
    ROLE_EXPORT = READ_EXPORT_COLUMN,
    ROLE_GRID, /* import less export */
    ROLE_CHARGE,
    ROLE_DISCHARGE,
    ROLE_BATTERY, /* discharge less charge */
    ROLE_BUY,
    ROLE_SELL,
    ROLES,
    ROLE_UNKNOWN = ROLES,
    ROLE_OTHER /* known to be none of these: gas, a voltage, a cost */
} Role;

typedef enum { MEASURE_UNKNOWN, MEASURE_POWER, MEASURE_ENERGY, MEASURE_COUNTER } Measure;

typedef struct Unit {
    Measure measure;
    double per_kilo; /* 1000 for W and Wh; 0 if it is not known */
} Unit;

extern const char *const role_names[ROLES];

Role heading_role(const char *heading);
/* For load_kw, pv_kw, buy and sell, the columns of wattloop's own layout; else ROLE_UNKNOWN. */
Role heading_own_role(const char *heading);
Unit heading_unit(const char *heading);
/* Whether it is a unit and no more: "kWh", "[V]", "EUR/MWh". */
bool heading_is_unit(const char *text);
/* What registers that add up have in common: the heading without its tariff, phase or number. */
Words heading_family(const char *heading);
/* Whether it has such a tariff, phase or number. */
bool heading_names_part(const char *heading);
bool heading_names_end(const char *heading);
bool heading_names_time(const char *heading);
PriceUnit heading_price_unit(const char *text);

/* These make a table of a file, or give NULL with an error. */

Csv *table_from_text(Reader *reader, const char *text, size_t length);
Csv *table_from_json(Reader *reader, json_t *root);
Csv *table_from_xml(Reader *reader, const char *text, size_t length);
/* These give true and leave `table` NULL if the file has no shape of theirs. */
bool table_from_layout(Reader *reader, const Csv *rows, Csv **table);
bool table_from_forecast(Reader *reader, json_t *root, Csv **table);
bool table_from_open_meteo_csv(Reader *reader, const Csv *rows, Csv **table);
bool table_from_open_meteo_json(Reader *reader, json_t *root, Csv **table);

/* times.c, table_times.c */

/* Unix seconds or milliseconds. */
bool stamp_from_epoch(double number, Stamp *stamp);
/* Days since the end of 1899, as a spreadsheet saves a date that has lost its format. */
bool stamp_from_serial(double days, Stamp *stamp);
TimeText stamp_text(Stamp stamp);
/* One time, or two with a dash or a word between them. */
bool times_parse(const char *text, DateOrder order, Entry *entry);
bool times_parse_apart(const char *date, const char *clock, DateOrder order, Entry *entry);
/* "PT15M", "PT1H" or "P1D"; else 0. */
Duration period_length(const char *text);
/* In either order of day and month. A bare number is none. */
bool cell_is_time(const char *cell);
/* A time of day alone, or two with a dash between them; as on 1 January 1970. */
bool clock_parse(const char *text, Entry *entry);
/* Whether it has load_kw; for a forecast, pv_kw will do. */
bool table_has_own_layout(const Reader *reader, const Csv *csv);
/* Fills the reader's rows, one for each of the table's. `is_time` gets a flag for each column. */
bool table_read_times(Reader *reader, const Csv *csv, bool *is_time);

/* timeline.c */

typedef enum {
    SPACING_PRICES,   /* hours and quarters may mix */
    SPACING_FREE,     /* rows may have any length, unless nearly all have one */
    SPACING_ROWS,     /* the same, but most rows are enough to set the length */
    SPACING_EXPORT,   /* rows have one length, or another for a long run */
    SPACING_REGISTER, /* the same, and they may be far apart */
    SPACING_CHANGES,  /* a row for each change, whenever that came */
} Spacing;

/* Sets each entry's start, and its end if it has one. They come out oldest first, each once. */
bool timeline_resolve(Reader *reader, Entries *entries, Spacing spacing);
/* Those that have a value. Fails past the limit on values. */
bool timeline_track(Reader *reader, const Entries *entries, Track *track);

/* spans.c */

/* Gives all resolved entries their span. `step` is the usual one in the file, or 0. */
void entries_set_spans(Reader *reader, Entries *entries, Spacing spacing, Duration step);
/* For SPACING_CHANGES. The last value holds up to `until`, and none but 0 for over `longest`. */
void entries_hold(Entries *entries, WallTime until, Duration longest);
/* Whether most resolved entries are as far apart as their neighbours. */
bool entries_are_regular(const Entries *entries);
/* The median distance between the starts of neighbours that differ, as written; or 0. */
Duration entries_usual_step(const Entries *entries);

/* track.c */

/* Gives NaN for a hole. A track without a value for the time gives it NaN. */
typedef double TrackOperation(double a, double b);

void track_deinit(Track *track);
/* Replaces `track` with `operation` of it and `other`. */
void track_apply(Track *track, TrackOperation *operation, const Track *other);
/* The sum of value times hours. */
double track_total(const Track *track);
Series tracks_to_series(const Track *buy, const Track *sell, const Track *load, const Track *pv);
double median_of(double *numbers, size_t count);

/* price_choice.c, price_feed.c, price_table.c */

/* A run of prices that a file offers: a column, for the rows with one label such as an area. */
typedef struct Offer {
    char label[80], heading[120];
    int rank; /* the highest is taken without asking, if only one has it */
    size_t column;
} Offer;

#define MAX_OFFERS 1024
typedef VECTOR(Offer) Offers;

/* A file's prices: known JSON records, or else a table. */
typedef struct PriceSource {
    json_t *feed;
    const Csv *csv;
    const bool *is_time;
    size_t label;    /* the column that tells rows with the same time apart, or NONE */
    bool has_labels; /* it does not hold just one */
    Offers offers;
} PriceSource;

/* What a file shows of its prices' unit. */
typedef struct UnitClue {
    PriceUnit stated;
    bool small_is_kwh;  /* unless prices are usually above 5 */
    PriceUnit if_large; /* or else the user is asked */
} UnitClue;

/* Adds it unless it is there already or there are too many. */
void offers_add(Offers *offers, const char *label, const char *heading, int rank, size_t column);
bool offers_include(const Offers *offers, const char *wanted);
bool heading_names_selling(const char *heading);
void price_feed_offer(Reader *reader, PriceSource *source);
bool price_feed_take(Reader *reader, const PriceSource *source, const Offer *offer,
                     Entries *entries, UnitClue *clue);
bool column_holds_numbers(const Reader *reader, const Csv *csv, size_t column);
bool column_varies(const Reader *reader, const Csv *csv, size_t column);
void price_table_offer(Reader *reader, PriceSource *source);
bool price_table_take(Reader *reader, const PriceSource *source, const Offer *offer,
                      Entries *entries, UnitClue *clue);
bool prices_read(Reader *reader, const PriceSource *source, Series *series);
double price_divisor(PriceUnit unit);
/* Warns if prices per kWh are as large as prices in another unit are. */
void prices_check_size(Reader *reader, const Track *prices);
extern const char *const price_unit_texts[];

/* These take NULL, numbers and text. The first gives NaN for null and what is absent. */
bool feed_number(Reader *reader, size_t entry, const json_t *json, const char *key, double *number);
bool feed_stamp(Reader *reader, size_t entry, const json_t *json, const char *key, Stamp *stamp);
/* The unit that an object states for what it holds, or NULL. */
const char *feed_unit(const json_t *object);

/* channels.c, channel_choice.c, channel_values.c, meter.c */

/* The values of one column, in the rows of one register. */
typedef struct Channel {
    char name[200];
    size_t column, label;
    Role role;
    Unit unit;
    const char *unit_cell; /* in its first row */
    bool is_own;           /* load_kw, pv_kw, buy or sell */
    bool is_flow;          /* "PV to consumers" */
    bool is_asked;         /* an option names it */
    unsigned taken;        /* a bit for each role that it is read for */
} Channel;

typedef struct MeterTable {
    Reader *reader;
    const Csv *csv;
    const bool *is_time;
    size_t unit_column; /* or NONE */
    uint16_t *labels;   /* for each row, its register */
    size_t label_count;
    VECTOR(Channel) channels;
    const Channel *irradiance; /* the one that stands in for a forecast's PV, or NULL */
    bool has_moments;          /* its values are not means */
    bool is_own, has_flows, has_buy, has_value_column, states_units;
    bool is_unnamed;    /* its one column may be load or PV */
    bool logs_changes;  /* a value holds until the next row */
    bool is_own_export; /* and for as long as that takes */
} MeterTable;

bool channels_find(MeterTable *table);
bool channels_choose(MeterTable *table);
/* The names to choose from. The caller frees it. */
char *channels_list(const MeterTable *table);

/* irradiance.c */

bool heading_names_irradiance(const char *heading);
/* How well such a column tells what panels give: the higher the better, and 0 for not at all. */
int irradiance_rank(const char *heading);
/* Lets the best such channel be the PV, unless there is one of PV. */
void irradiance_choose(MeterTable *table);
/* Makes means of the chosen channel's values. */
void irradiance_settle(const MeterTable *table, Track *track);

/* What one or more files hold of one role: kW, or prices per kWh. */
typedef struct MeterFlow {
    Track track;
    Buffer name;
} MeterFlow;

typedef struct Meter {
    MeterFlow flows[ROLES];
    bool is_uneven; /* its times are not on any grid */
    bool is_export, is_irradiance;
    char *choices; /* the names in the last file, for an error */
} Meter;

/* Adds the channels that are taken to `flows`, and says what they were read as. */
bool channels_read(MeterTable *table, Meter *file);
bool meter_add_table(Meter *meter, Reader *reader, const Csv *csv, const bool *is_time);
bool meter_finish(Meter *meter, Reader *reader, Series *series);
void meter_deinit(Meter *meter);
/*
 * Turns resolved readings in kWh into spans in kW. A net counter also runs backwards. In a log of
 * changes the last reading holds up to `until`, which is 0 for other files.
 */
void counter_to_powers(Reader *reader, const char *name, Entries *readings, bool is_net,
                       WallTime until);
/* With `is_likely`, a few rising values are enough. */
bool values_are_counter(const Entries *entries, Unit unit, bool is_likely);
