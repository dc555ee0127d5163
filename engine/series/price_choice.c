/* Which of a file's runs of prices is meant, and in what unit. */
#include "series_private.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define LIST_WIDTH 400
#define RANKS 16
/* No price per kWh is usually above this, but in the smallest currencies. */
#define LARGE_PRICE 5

const char *const price_unit_texts[] = { "", "per kWh", "per MWh", "hundredths per kWh" };

void offers_add(Offers *offers, const char *label, const char *heading, int rank, size_t column)
{
    Offer offer = { .rank = rank, .column = column };

    text_copy(offer.label, sizeof(offer.label), label);
    text_copy(offer.heading, sizeof(offer.heading), heading);
    for (size_t i = 0; i < offers->count; i++) {
        const Offer *other = &offers->items[i];
        if (other->column == column && strcmp(other->label, offer.label) == 0 &&
            strcmp(other->heading, offer.heading) == 0)
            return;
    }
    if (offers->count < MAX_OFFERS)
        *VECTOR_PUSH(*offers) = offer;
}

typedef struct OfferName {
    char text[200];
} OfferName;

static OfferName offer_name(const Offer *offer, bool in_full)
{
    size_t length = in_full ? strlen(offer->heading) : strcspn(offer->heading, "[");
    OfferName name;

    while (length > 0 && offer->heading[length - 1] == ' ')
        length--;
    snprintf(name.text, sizeof(name.text), "%s%s%.*s", offer->label, *offer->label ? " " : "",
             (int)length, offer->heading);
    return name;
}

static bool has_word(const char *text, const char *word)
{
    for (const char *at = text; *word && (at = strcasestr(at, word)); at++) {
        if ((at == text || !isalnum((unsigned char)at[-1])) &&
            !isalnum((unsigned char)at[strlen(word)]))
            return true;
    }
    return false;
}

static bool has_each_word(const char *name, const char *wanted)
{
    char words[200], *rest;

    text_copy(words, sizeof(words), wanted);
    for (char *word = strtok_r(words, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
        if (!strcasestr(name, word))
            return false;
    }
    return true;
}

/* 0 if it is not what was asked for; more for a closer match. */
static int offer_fit(const Offer *offer, const char *wanted, bool for_selling)
{
    OfferName name = offer_name(offer, true);
    int match = 0;
    Offer unlabelled = *offer;

    *unlabelled.label = '\0';
    if (wanted &&
        (strcasecmp(offer_name(&unlabelled, false).text, wanted) == 0 ||
         strcasecmp(offer_name(offer, false).text, wanted) == 0 ||
         strcasecmp(offer->label, wanted) == 0 || strcasecmp(offer->heading, wanted) == 0))
        match = 4;
    else if (!wanted || has_word(name.text, wanted))
        match = 3;
    else if (strcasestr(name.text, wanted))
        match = 2;
    else if (has_each_word(name.text, wanted))
        match = 1;
    bool sells = heading_names_selling(name.text);
    /* A selling price is taken for buying only if nothing else is named as a price, or asked for.
     */
    int rank = sells == for_selling ? 2 * offer->rank + sells * 4 : MIN_OF(offer->rank, 1);
    return match ? RANKS * match + rank : 0;
}

bool heading_names_selling(const char *heading)
{
    return text_has(heading, "export| sell|feed in|feedin|einspeis|teruglever|inject|outgoing"
                             "| prod price |production price|verkauf|verkoop| vente | venta "
                             "|vendita|exceden");
}

bool offers_include(const Offers *offers, const char *wanted)
{
    for (size_t i = 0; i < offers->count; i++) {
        if (offer_fit(&offers->items[i], wanted, false))
            return true;
    }
    return false;
}

/* One price of a file: that of buying, or of selling. */
typedef struct PriceChoice {
    const char *wanted;
    bool for_selling;
    const Offer *offer;
    PriceUnit unit;
    Track track;
} PriceChoice;

static void refuse_choice(Reader *reader, const Offers *offers, const PriceChoice *choice, int fit)
{
    SettingHint setting = reader_setting(
        reader,
        choice->for_selling && !(reader->options.in_site && reader->kind == SERIES_SELLING)
            ? "sell-column"
            : "column",
        "TEXT");
    Buffer list = { 0 };

    for (size_t i = 0; i < offers->count && list.length < LIST_WIDTH; i++) {
        if (offer_fit(&offers->items[i], choice->wanted, choice->for_selling) == fit)
            buffer_printf(&list, "%s\"%s\"", list.length ? ", " : "",
                          offer_name(&offers->items[i], false).text);
    }
    if (list.length >= LIST_WIDTH)
        buffer_printf(&list, ", ...");
    if (fit)
        reader_format(reader, 0, "several columns have prices; choose one with %s, from %s",
                      setting.text, buffer_text(&list));
    else
        reader_format(reader, 0, "no column with prices is named \"%.60s\"; for %s, there are %s",
                      choice->wanted, setting.text, buffer_text(&list));
    buffer_deinit(&list);
}

static bool choose(Reader *reader, const Offers *offers, PriceChoice *choice)
{
    int best_fit = 0;

    if (offers->count == 0)
        return reader_fail(reader, 0, "there are no prices in it");
    for (size_t i = 0; i < offers->count; i++) {
        int fit = offer_fit(&offers->items[i], choice->wanted, choice->for_selling);
        if (fit >= best_fit)
            choice->offer = fit > best_fit ? &offers->items[i] : NULL;
        best_fit = MAX_OF(fit, best_fit);
    }
    if (!choice->offer)
        refuse_choice(reader, offers, choice, best_fit);
    return choice->offer != NULL;
}

double price_divisor(PriceUnit unit)
{
    return unit == PRICE_UNIT_MWH ? 1000 : unit == PRICE_UNIT_CENTS ? 100 : 1;
}

/* Small numbers are most likely per kWh. Large ones may be per MWh, cents, or a small currency. */
static bool guess_unit(Reader *reader, const Entries *entries, UnitClue clue, PriceUnit *unit)
{
    size_t small = 0, large = 0, count = 0;
    double largest = 0;

    for (size_t i = 0; i < entries->count; i++) {
        double size = fabs(entries->items[i].span.value);
        count += !isnan(size);
        small += size < 1;
        large += size >= LARGE_PRICE;
        largest = fmax(largest, size);
    }
    bool is_small = clue.small_is_kwh ? 2 * large < count : 2 * small >= count && large == 0;
    *unit = is_small || count == 0 ? PRICE_UNIT_KWH : clue.if_large;
    if (!*unit) {
        reader_format(reader, 0,
                      "it does not say whether a price such as %g is per MWh or per kWh; give "
                      "%s, %s, or %s for hundredths per kWh",
                      largest, reader_setting(reader, "unit", "mwh").text,
                      reader_setting(reader, "unit", "kwh").text,
                      reader_setting(reader, "unit", "cents").text);
        reader->error->code = ERROR_UNIT_UNKNOWN;
        return false;
    }
    reader_doubt(reader,
                 "guessed that the prices are %s, as the file does not say; %s, %s or %s "
                 "settles it",
                 price_unit_texts[*unit], reader_setting(reader, "unit", "kwh").text,
                 reader_setting(reader, "unit", "cents").text,
                 reader_setting(reader, "unit", "mwh").text);
    return true;
}

void prices_check_size(Reader *reader, const Track *prices)
{
    size_t large = 0, tiny = 0;

    for (size_t i = 0; i < prices->count; i++) {
        large += fabs(prices->items[i].value) >= LARGE_PRICE;
        tiny += fabs(prices->items[i].value) < 0.001 && prices->items[i].value != 0;
    }
    if (2 * large > prices->count || 10 * tiny > 9 * prices->count)
        reader_doubt(reader,
                     "warning: most prices come out %s per kWh; if their unit is another, "
                     "give %s, %s or %s",
                     large ? "above 5" : "below 0.001", reader_setting(reader, "unit", "kwh").text,
                     reader_setting(reader, "unit", "cents").text,
                     reader_setting(reader, "unit", "mwh").text);
}

/* The choice's unit is, to begin with, that for a column that states none. */
static bool take(Reader *reader, const PriceSource *source, PriceChoice *choice)
{
    Entries entries = { 0 };
    UnitClue clue = { 0 };
    bool ok = (source->feed ? price_feed_take : price_table_take)(reader, source, choice->offer,
                                                                  &entries, &clue);

    if (reader->options.unit || clue.stated)
        choice->unit = reader->options.unit ? reader->options.unit : clue.stated;
    ok = ok && (choice->unit || guess_unit(reader, &entries, clue, &choice->unit));
    for (size_t i = 0; i < entries.count; i++)
        entries.items[i].span.value /= price_divisor(choice->unit);
    ok = ok && timeline_resolve(reader, &entries, SPACING_PRICES);
    if (ok)
        entries_set_spans(reader, &entries, SPACING_PRICES, 0);
    ok = ok && timeline_track(reader, &entries, &choice->track) &&
         (choice->track.count > 0 || reader_fail(reader, 0, "there are no prices in it"));
    free(entries.items);
    return ok;
}

/* The one other offer that is named as the price of selling, if there is such. */
static const Offer *find_selling(const Offers *offers, const Offer *buying)
{
    const Offer *found = NULL;

    if (heading_names_selling(offer_name(buying, true).text))
        return NULL;
    for (size_t i = 0; i < offers->count; i++) {
        const Offer *offer = &offers->items[i];
        if (offer->rank == 0 || !heading_names_selling(offer_name(offer, true).text) ||
            (strcmp(offer->label, buying->label) != 0 && !heading_names_selling(offer->label)))
            continue;
        if (found)
            return NULL;
        found = offer;
    }
    return found;
}

static double where_both(double a, double b)
{
    return isnan(b) ? NAN : a;
}

static double where_lacking(double a, double b)
{
    return isnan(b) ? a : NAN;
}

/* A selling price that nobody asked for is taken only if it is whole. */
static void try_selling(Reader *reader, const PriceSource *source, const PriceChoice *buy,
                        PriceChoice *sell)
{
    Track lacking = { 0 };

    if (!(sell->offer = find_selling(&source->offers, buy->offer)))
        return;
    for (size_t i = 0; i < buy->track.count; i++)
        *VECTOR_PUSH(lacking) = buy->track.items[i];
    if (take(reader, source, sell))
        track_apply(&lacking, where_lacking, &sell->track);
    reader_doubt(reader,
                 lacking.count ? "warning: \"%s\" is not taken as the selling price, as it has "
                                 "faults or holes; %s takes it"
                               : "guessed that \"%s\" is the selling price; %s settles it",
                 offer_name(sell->offer, false).text,
                 reader_setting(reader, "sell-column", "TEXT").text);
    sell->offer = lacking.count ? NULL : sell->offer;
    track_deinit(&lacking);
}

static void describe(Reader *reader, const PriceChoice *buy, const PriceChoice *sell,
                     const Series *series)
{
    Buffer *out = &reader->report->taken;
    const Zone *zone = reader->options.zone;
    WallTime from = series->items[0].start, to = series->items[series->count - 1].end;
    Holes holes = series_holes(series, from, to, zone);
    size_t start = out->length;

    buffer_printf(out, "%s: read \"%s\" as %s%s", reader->name, offer_name(buy->offer, false).text,
                  price_unit_texts[buy->unit], buy->for_selling ? " for selling" : "");
    if (sell->offer)
        buffer_printf(out, ", and \"%s\" as %s for selling", offer_name(sell->offer, false).text,
                      price_unit_texts[sell->unit]);
    buffer_printf(out, "; ");
    reader_describe_times(reader, NULL, out);
    buffer_printf(out, "; %s to %s (%s); %s%s", slot_time_text(zone, from).text,
                  to >= SERIES_OPEN_END ? "further notice" : slot_time_text(zone, to).text,
                  zone ? zone_name(zone) : "UTC",
                  holes.count ? "gaps without a price: " : "nothing is missing",
                  holes.count ? holes.text : "");
    text_flatten(out->data + start);
    buffer_add(out, "\n", 1);
}

bool prices_read(Reader *reader, const PriceSource *source, Series *series)
{
    bool selling = reader->kind == SERIES_SELLING;
    PriceChoice buy = { selling ? reader->options.sell_column : reader->options.column, selling,
                        .unit = 0 };
    PriceChoice sell = { selling ? NULL : reader->options.sell_column, true, .unit = 0 };
    bool ok = choose(reader, &source->offers, &buy) && take(reader, source, &buy);

    sell.unit = buy.unit;
    if (ok && sell.wanted)
        ok = choose(reader, &source->offers, &sell) && take(reader, source, &sell);
    else if (ok && !selling && !reader->options.sells_elsewhere)
        try_selling(reader, source, &buy, &sell);
    if (ok && sell.offer) {
        track_apply(&buy.track, where_both, &sell.track);
        track_apply(&sell.track, where_both, &buy.track);
        ok = buy.track.count > 0 || reader_fail(reader, 0, "no time has both prices");
    }
    if (ok) {
        *series = tracks_to_series(&buy.track, sell.offer ? &sell.track : &buy.track, NULL, NULL);
        prices_check_size(reader, &buy.track);
        describe(reader, &buy, &sell, series);
        reader->report->has_own_sell |= selling || sell.offer;
        reader->report->used[READ_UNIT] = reader->report->used[READ_SELL_COLUMN] = true;
        reader->report->used[READ_COLUMN] |= !selling;
    }
    track_deinit(&buy.track);
    track_deinit(&sell.track);
    return ok;
}
