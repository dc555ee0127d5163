/* Reads the files and replies that hold prices, meter readings and forecasts. Any thread. */
#pragma once

#include "wattloop/series/series.h"

#define SERIES_MAX_BYTES ((size_t)64 * 1024 * 1024)
#define METER_MAX_FILES 400

typedef enum { PRICE_UNIT_UNKNOWN, PRICE_UNIT_KWH, PRICE_UNIT_MWH, PRICE_UNIT_CENTS } PriceUnit;
typedef enum { VALUES_AUTO, VALUES_KW, VALUES_W, VALUES_KWH, VALUES_WH, VALUES_COUNTER } ValueKind;
typedef enum { STAMPS_AUTO, STAMPS_START, STAMPS_END } StampKind;
/* These end with NULL, and are indexed by the types above and DateOrder. The first is "auto". */
extern const char *const price_unit_names[];
extern const char *const value_kind_names[];
extern const char *const stamp_kind_names[];
extern const char *const date_order_names[];

/* What settles a file that is unclear. The first four are the flows of a meter file. */
typedef enum {
    READ_LOAD_COLUMN,
    READ_PV_COLUMN,
    READ_IMPORT_COLUMN,
    READ_EXPORT_COLUMN,
    READ_VALUES,
    READ_STAMPS,
    READ_COLUMN,
    READ_SELL_COLUMN,
    READ_UNIT,
    READ_DATE_ORDER,
    READ_SETTINGS
} ReadSetting;
#define READ_FLOWS 4
/* Their flags, without the dashes. */
extern const char *const read_setting_names[READ_SETTINGS];

/* Zeroed, it leaves all to the file. */
typedef struct ReadOptions {
    const char *column, *sell_column;
    const char *flow_columns[READ_FLOWS];
    const Zone *zone; /* for times without an offset */
    DateOrder date_order;
    PriceUnit unit;
    ValueKind values;
    StampKind stamps;
    bool sells_elsewhere; /* so no column is taken as the selling price unasked */
    bool in_site;         /* messages name a site's keys (`date_order`), not flags (--date-order) */
} ReadOptions;

typedef enum {
    SERIES_PRICES,   /* a market's or a supplier's file */
    SERIES_SELLING,  /* the same, for what is sold; `buy` and `sell` both get that price */
    SERIES_FULL,     /* a meter file that has prices too */
    SERIES_POWERS,   /* a meter file, when the prices come from elsewhere */
    SERIES_FORECAST, /* load, and PV or irradiance; Solcast; Forecast.Solar; Open-Meteo */
} SeriesKind;

/* What was read, for the user. Empty when zeroed; each file that is read adds to it. */
typedef struct ReadReport {
    Buffer taken;  /* lines: the columns, unit, zone, span and totals */
    Buffer doubts; /* lines: guesses, each with what settles it, and warnings */
    bool used[READ_SETTINGS];
    bool has_own_sell; /* the selling price is not just the buying price */
    bool is_export;    /* the meter file is not in wattloop's own layout */
} ReadReport;

void read_report_deinit(ReadReport *report);

/*
 * `bytes` is CSV, JSON or XML in any encoding that text_decode takes. Errors start with `name`. The
 * result has at least one slot. `report` may be NULL.
 */
bool series_parse(SeriesKind kind, const char *name, const char *bytes, size_t length,
                  const ReadOptions *options, Series *series, ReadReport *report, Error *error);
bool series_read_file(SeriesKind kind, const char *path, const ReadOptions *options, Series *series,
                      ReadReport *report, Error *error);

typedef struct MeterFile {
    const char *path;
    bool is_pv; /* its energy is PV, whatever its headings say */
} MeterFile;

/* Files of one site, which may follow each other in time, or each hold a part of its flows. */
bool meter_read_files(SeriesKind kind, const MeterFile *files, size_t count,
                      const ReadOptions *options, Series *series, ReadReport *report, Error *error);
