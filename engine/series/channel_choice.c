/*
 * Which channels are read, and as what. Options come first. Of the rest, each role gets its best
 * family: channels whose names differ only by tariff, phase or number, and so add up.
 */
#include "series_private.h"

#include <string.h>

#define LIST_WIDTH 300
#define MAX_TAKEN 64
#define BIT(role) (1U << (role))
#define BATTERY_BITS (BIT(ROLE_CHARGE) | BIT(ROLE_DISCHARGE) | BIT(ROLE_BATTERY))
#define GRID_BITS (BIT(ROLE_IMPORT) | BIT(ROLE_EXPORT) | BIT(ROLE_GRID))
#define FLOW_BITS (BIT(ROLE_LOAD) | BIT(ROLE_PV) | GRID_BITS)

#define EACH_CHANNEL(channel, table)                                                               \
    for (Channel *channel = (table)->channels.items; /* NOLINT(bugprone-macro-parentheses) */      \
         (channel) && (channel) < (table)->channels.items + (table)->channels.count; (channel)++)

static unsigned taken_roles(const MeterTable *table)
{
    unsigned roles = 0;

    EACH_CHANNEL (channel, table)
        roles |= channel->taken;
    return roles;
}

static void drop_roles(MeterTable *table, unsigned roles)
{
    EACH_CHANNEL (channel, table)
        channel->taken &= ~roles;
}

static bool same_family(const Channel *a, const Channel *b)
{
    return a->unit.measure == b->unit.measure &&
           strcmp(heading_family(a->name).text, heading_family(b->name).text) == 0;
}

/* 0 if the name is not what was asked for. Voltages, costs and the like match only by themselves.
 */
static int fit_of(const Channel *channel, const char *wanted)
{
    if (!strcasestr(channel->name, wanted) &&
        !strstr(words_of(channel->name).text, words_of(wanted).text))
        return 0;
    return channel->role != ROLE_OTHER || strcasecmp(channel->name, wanted) == 0 ? 2 : 1;
}

static bool take_wanted(MeterTable *table, Role role, const char *wanted)
{
    const Channel *exact = NULL;
    int best = 0;

    EACH_CHANNEL (channel, table) {
        best = MAX_OF(best, fit_of(channel, wanted));
        exact = strcasecmp(channel->name, wanted) == 0 ? channel : exact;
    }
    EACH_CHANNEL (channel, table) {
        if (best && fit_of(channel, wanted) == best && (!exact || same_family(channel, exact))) {
            channel->taken |= BIT(role);
            channel->is_asked = true;
        }
    }
    return best > 0;
}

static bool can_be(const MeterTable *table, const Channel *channel, Role role)
{
    if (channel->is_asked)
        return false;
    if (table->has_flows && channel->is_flow && role == ROLE_PV)
        return text_has(channel->name, " pv to ");
    return channel->role == role;
}

/* Own names, then flows, then known units; totals before parts, and energy before power. */
static int score_of(const MeterTable *table, const Channel *channel)
{
    const bool merits[] = {
        channel->is_own,
        table->has_flows && channel->is_flow,
        channel->unit.per_kilo > 0,
        channel->unit.measure || text_has(channel->name, " total "),
        text_has(channel->name, "total|totaal|gesamt|overall|system|calculated|coupled| ac power "),
        !text_has(channel->name, "today|daily|month|tages|day yield| dc "),
        channel->unit.measure == MEASURE_ENERGY,
    };
    int score = 0;

    for (size_t i = 0; i < COUNT_OF(merits); i++)
        score = 2 * score + merits[i];
    return score;
}

static void take_family(MeterTable *table, Role role, Role as)
{
    const Channel *best = NULL;

    EACH_CHANNEL (channel, table) {
        if (can_be(table, channel, role) &&
            (!best || score_of(table, channel) > score_of(table, best)))
            best = channel;
    }
    EACH_CHANNEL (channel, table) {
        if (!best || !can_be(table, channel, role))
            continue;
        if (best->is_own                        ? channel->is_own
            : table->has_flows && best->is_flow ? channel->is_flow
                                                : same_family(channel, best))
            channel->taken |= BIT(as);
    }
}

static char *list_channels(const MeterTable *table, bool (*test)(const Channel *, Role), Role role)
{
    Buffer list = { 0 };

    EACH_CHANNEL (channel, table) {
        if (test(channel, role) && list.length < LIST_WIDTH)
            buffer_printf(&list, "%s\"%.80s\"", list.length ? ", " : "", channel->name);
    }
    buffer_printf(&list, list.length >= LIST_WIDTH ? ", ..." : "");
    return list.data;
}

static bool is_left_out(const Channel *channel, Role role)
{
    return channel->role == role && !channel->taken;
}

static bool is_measured(const Channel *channel, Role others)
{
    return channel->role != ROLE_OTHER || others == ROLE_OTHER;
}

char *channels_list(const MeterTable *table)
{
    char *list = list_channels(table, is_measured, ROLE_UNKNOWN);

    if (*list)
        return list;
    free(list);
    return list_channels(table, is_measured, ROLE_OTHER);
}

/* Columns without a telling name count if they are one family, or only one family has a unit. */
static bool take_unnamed(MeterTable *table, Role as)
{
    const Channel *first = NULL;
    bool any_unit = false;

    EACH_CHANNEL (channel, table)
        any_unit |= can_be(table, channel, ROLE_UNKNOWN) && channel->unit.per_kilo;
    EACH_CHANNEL (channel, table) {
        if (!can_be(table, channel, ROLE_UNKNOWN) || (any_unit && !channel->unit.per_kilo))
            continue;
        if (first && first->unit.measure == channel->unit.measure &&
            (!same_family(first, channel) ||
             (!channel->unit.measure && !text_has(channel->name, "stand|total"))))
            return false;
        first = first ? first : channel;
    }
    take_family(table, ROLE_UNKNOWN, as);
    return first != NULL;
}

/* Load and PV, where a file has both, make the grid's and the battery's flows needless. */
static void drop_needless(MeterTable *table, unsigned asked)
{
    if (asked & BIT(ROLE_IMPORT))
        drop_roles(table, (BIT(ROLE_LOAD) | BIT(ROLE_GRID) | BATTERY_BITS) & ~asked);
    unsigned roles = taken_roles(table);
    bool has_load = roles & BIT(ROLE_LOAD), has_pv = roles & BIT(ROLE_PV);
    if ((has_load && (has_pv || !(roles & (BIT(ROLE_EXPORT) | BIT(ROLE_GRID))))) ||
        !(roles & GRID_BITS) || table->reader->kind == SERIES_FORECAST)
        drop_roles(table, GRID_BITS | BATTERY_BITS);
    else if (roles & BIT(ROLE_IMPORT) && roles & BIT(ROLE_EXPORT))
        drop_roles(table, BIT(ROLE_GRID));
    else if (roles & BIT(ROLE_GRID) && !(asked & GRID_BITS))
        drop_roles(table, BIT(ROLE_IMPORT) | BIT(ROLE_EXPORT));
    if (roles & BIT(ROLE_CHARGE) && roles & BIT(ROLE_DISCHARGE))
        drop_roles(table, BIT(ROLE_BATTERY));
    else
        drop_roles(table, BIT(ROLE_CHARGE) | BIT(ROLE_DISCHARGE));
}

static bool is_unexplained(const Channel *channel, Role role)
{
    return is_left_out(channel, role) && channel->unit.per_kilo;
}

static void tell_of_left_out(MeterTable *table, unsigned asked)
{
    char *unknown = list_channels(table, is_unexplained, ROLE_UNKNOWN);

    if (*unknown && !asked && !table->is_own && !table->has_flows)
        reader_doubt(table->reader,
                     "guessed that these are no part of the site's flows: %s; "
                     "--load-column and its like take them",
                     unknown);
    free(unknown);
    for (Role role = 0; role < READ_FLOWS && !table->is_own && !table->has_flows; role++) {
        char *list = list_channels(table, is_left_out, role);
        if (*list && (taken_roles(table) & ~asked & BIT(role)))
            reader_doubt(table->reader, "guessed that the %s is not in %s; --%s settles it",
                         role_names[role], list, read_setting_names[role]);
        free(list);
    }
}

/* In a file of PV, an inverter's meter may count it as export, or as anything else. */
static void take_as_pv(MeterTable *table)
{
    static const Role roles[] = { ROLE_PV, ROLE_EXPORT, ROLE_UNKNOWN, ROLE_LOAD, ROLE_IMPORT };

    for (size_t i = 0; i < COUNT_OF(roles) && !taken_roles(table); i++)
        take_family(table, roles[i], ROLE_PV);
}

static void take_prices(MeterTable *table)
{
    Reader *reader = table->reader;
    const char *wanted[] = { reader->options.column, reader->options.sell_column };

    for (Role role = ROLE_BUY; role <= ROLE_SELL; role++) {
        const char *text = wanted[role - ROLE_BUY];
        if (text && take_wanted(table, role, text))
            reader->report->used[READ_COLUMN + role - ROLE_BUY] = true;
        else
            take_family(table, role, role);
    }
}

static bool check_choice(MeterTable *table)
{
    size_t count = 0;
    unsigned own = 0;

    EACH_CHANNEL (channel, table) {
        if (channel->is_own && own & channel->taken && table->label_count == 1)
            return reader_fail(table->reader, 0, "two columns are named %s", channel->name);
        own |= channel->is_own ? channel->taken : 0;
        count += channel->taken != 0;
    }
    if (count > MAX_TAKEN)
        return reader_fail(table->reader, 0, "more than the limit of %d columns would be added up",
                           MAX_TAKEN);
    if (taken_roles(table) & FLOW_BITS)
        return true;
    char *list = channels_list(table);
    if (!*list)
        reader_format(table->reader, 0, "there are no values in it");
    else if (table->reader->kind == SERIES_FORECAST)
        reader_format(table->reader, 0,
                      "no column is named load_kw, pv_kw or irradiance; there are %s", list);
    else
        reader_format(table->reader, 0,
                      "no column is named as load, PV, import or export; choose with --load-column "
                      "TEXT, --pv-column, --import-column or --export-column, from %s",
                      list);
    free(list);
    return false;
}

bool channels_choose(MeterTable *table)
{
    Reader *reader = table->reader;
    unsigned asked = 0;

    if (reader->kind == SERIES_FULL && !reader->is_pv)
        take_prices(table);
    if (reader->kind == SERIES_FORECAST)
        irradiance_choose(table);
    for (Role role = 0; role < READ_FLOWS; role++) {
        const char *wanted = reader->options.flow_columns[role];
        if (wanted && (!reader->is_pv || role == ROLE_PV) && take_wanted(table, role, wanted)) {
            asked |= BIT(role);
            reader->report->used[role] = true;
        }
    }
    if (reader->is_pv) {
        take_as_pv(table);
        return check_choice(table);
    }
    for (Role role = 0; role < ROLE_BUY; role++) {
        if (!(asked & BIT(role)))
            take_family(table, role, role);
    }
    unsigned roles = taken_roles(table) & FLOW_BITS;
    if (roles == BIT(ROLE_EXPORT) && take_unnamed(table, ROLE_IMPORT))
        reader_doubt(reader, "guessed which column is the import; --import-column settles it");
    else if (!roles && reader->kind != SERIES_FORECAST)
        table->is_unnamed = take_unnamed(table, ROLE_LOAD);
    drop_needless(table, asked);
    tell_of_left_out(table, asked);
    return check_choice(table);
}
