/*
 * What a heading, or a register's name, says: in English, German, Dutch, French, Spanish, Italian,
 * Portuguese and the Nordic languages. Patterns are parts of Words: a space marks a word's edge.
 */
#include "series_private.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

const char *const role_names[ROLES] = { "load",   "PV",        "import",  "export", "grid",
                                        "charge", "discharge", "battery", "buy",    "sell" };

#define BATTERY "batter|bateri| accu | akku|speicher|storage| bess | bat "

/* clang-format off */
/* The first that fits holds. */
static const struct {
    Role role;
    const char *patterns;
} meanings[] = {
    /* SMA's names for its counters. */
    { ROLE_EXPORT, "grid ms tot wh out" },
    { ROLE_IMPORT, "grid ms tot wh in" },
    { ROLE_OTHER, "grid ms| dc ms|device consumption" },
    { ROLE_PV, "metering tot wh out" },
    /* Money, and other quantities. */
    { ROLE_OTHER, "cost|price|preis|prijs| pris| prix|precio|prezzo|kosten| cout | importe |bedrag"
                  "|betrag|compensation|revenue| eur | gbp | usd |/ kwh| per kwh| buy | sell "
                  "|reactiv|reattiv|reaktiv|reactie| react |blind|induct|capacit|apparent| aprt "
                  "|schein| var |varh |kvar | va | kva |vah | volt |volts |voltage|spannung"
                  "|spanning|tension"
                  "|current |ampere|frequen| hz |factor| pf |temperat| temp |%|percent| soc | so c "
                  "|state of charge|ladezustand| gas| gaz|water|wasser| m 3 | m 2 | co 2 |carbon"
                  "|therms " },
    /* Figures about a flow that are not the flow. */
    { ROLE_OTHER, " max | min |maxim|minim|piekvermogen|peak demand|power demand"
"|forecast|prognos|expected"
                  "|limit|begrenz|setpoint| fund | minus |self consum|selfconsum|self use|suffic"
                  "|eigenverbr|eigen verbr|autoconsum|autocons|autark|direct consum|direkt"
                  "|consumed direct|consumed solar|consumed battery|consumed grid|untracked"
                  "|coverage| kwp | k wp |specific|spezifisch|wattpilot|ohmpilot" },
    /* Numbers that are no measurements. */
    { ROLE_OTHER, " ean | mprn | mpan | prm | cups | nmi | pod | id |serial|number|nummer|account"
                  "|duration| pas |length|status|quality|latitude|longitude| index row " },
    { ROLE_LOAD, " to consumers " },
    { ROLE_BATTERY, BATTERY },
    { ROLE_EXPORT, "export|feed in|feedin|fed in|einspeis|eingespeist|teruglever|teruggelever"
                   "|inject|inyec|injec|immess|immissi|vertid|exceden|return| ret |received"
                   "|to grid|invoed|ruckliefer|ruckspeis|uberschuss|surplus| sold |inmatning"
                   "|utmatning|verkauf| 2 8 | 2 29 | as kwh |grid out|netzabgabe|myynti" },
    { ROLE_IMPORT, "import|from grid|purchas|bought|bezug|bezogen|afname|afgenomen|offtake"
                   "|off take|levering|geleverd|delivered|soutir|prelev|preliev|grid supply"
                   "|external energy supply|grid consum|grid use| 1 8 | 1 29 | ae kwh |uttag"
                   "|grid in |consumption from net" },
    { ROLE_PV, " pv |solar|solaire|photovolt|fotovolt| fv |produc|produk|produz| prod |generat"
               "|generac|generaz|erzeug|ertrag|yield|opwek|opgewekt|opbrengst| zon|tuotanto" },
    { ROLE_GRID, " grid | net | netto | netz|reseau| rete | red |saldo|meter power"
                 "|meter total power| p 1 " },
    { ROLE_LOAD, "load|consum|consom| cons | conso |usage| use | used |verbrauch|verbruik|forbru"
                 "|kulutus|zuzycie|spotreba|demand|house| home | haus| last |lastgang|carga"
                 "|carico" },
    { ROLE_PV, "inverter|wechselrichter|omvormer|onduleur| symo | primo " },
};
/* clang-format on */

static Role battery_role(const Words *words)
{
    if (words_have(words, "discharg|entlad|ontla|decharg|descarg|scaric|from batter|aus batter"
                          "|battery to |battery out"))
        return ROLE_DISCHARGE;
    if (words_have(words, "charg|ladung|laden|carga|caric|to batter|in batter|battery in "))
        return ROLE_CHARGE;
    return ROLE_BATTERY;
}

static Role role_of(const char *text)
{
    Words words = words_of(text);

    for (size_t i = 0; i < COUNT_OF(meanings); i++) {
        if (words_have(&words, meanings[i].patterns))
            return meanings[i].role == ROLE_BATTERY ? battery_role(&words) : meanings[i].role;
    }
    if (words_have(&words, " a ") && (strstr(text, "A+") || strstr(text, "+A")))
        return ROLE_IMPORT;
    return words_have(&words, " a ") && (strstr(text, "A-") || strstr(text, "-A")) ? ROLE_EXPORT
                                                                                   : ROLE_UNKNOWN;
}

/* A name without what follows in brackets, or after a bar: units, devices and remarks. */
static void copy_main_part(char *to, size_t size, const char *heading)
{
    size_t length = 0;

    for (int depth = 0; *heading && *heading != '|' && length < size - 1; heading++) {
        depth += *heading == '(' || *heading == '[';
        if (depth == 0)
            to[length++] = *heading;
        depth -= depth > 0 && (*heading == ')' || *heading == ']');
    }
    to[length] = '\0';
}

/* A meter on the panels or on a battery has an import and an export too, but not the site's. */
static bool is_behind_the_meter(const char *tag)
{
    char device[40];

    text_copy(device, MIN_OF(sizeof(device), strcspn(tag, ".") + 1), tag);
    return text_has(device, " solar | pv | battery ");
}

Role heading_role(const char *heading)
{
    const char *bracket = strrchr(heading, '[');
    char main_part[200];

    if (!heading_unit(heading).per_kilo && bracket && heading_is_unit(bracket))
        return ROLE_OTHER;
    if (text_has(heading, "/ kwh|/ mwh|varh |kvar |%| m 3 ") || heading_names_irradiance(heading))
        return ROLE_OTHER;
    copy_main_part(main_part, sizeof(main_part), heading);
    /* In "solar.load_power" the tag says more than its device. */
    const char *dot = strchr(main_part, ' ') ? NULL : strrchr(main_part, '.');
    Role role = dot ? role_of(dot + 1) : ROLE_UNKNOWN;
    if (dot && (role == ROLE_IMPORT || role == ROLE_EXPORT) && is_behind_the_meter(main_part))
        return ROLE_OTHER;
    role = role == ROLE_UNKNOWN ? role_of(main_part) : role;
    return role == ROLE_UNKNOWN ? role_of(heading) : role;
}

Unit heading_unit(const char *heading)
{
    static const struct {
        const char *patterns;
        Unit unit;
    } units[] = {
        { "kwh |kilowatt hour|kilowattstunde|kilowattuur| kw h | k wh ", { MEASURE_ENERGY, 1 } },
        { " mwh ", { MEASURE_ENERGY, 0.001 } },
        { " wh |watt hour|wattstunde| act energy | act ret energy ", { MEASURE_ENERGY, 1000 } },
        { " kw |kilowatt", { MEASURE_POWER, 1 } },
        { " w | watt | watts | wattage ", { MEASURE_POWER, 1000 } },
        { "power|leistung|vermogen|puissance|potenc|potenza|effekt", { MEASURE_POWER, 0 } },
        { "energ|consum|consom|usage|verbrauch|verbruik|forbru|kulutus|volume|menge|yield|ertrag"
          "|electricity|levering|afname|bezug|einspeis",
          { MEASURE_ENERGY, 0 } },
    };
    Words words = words_of(heading);

    for (size_t i = 0; i < COUNT_OF(units); i++) {
        if (words_have(&words, units[i].patterns))
            return units[i].unit;
    }
    return (Unit){ MEASURE_UNKNOWN, 0 };
}

bool heading_is_unit(const char *text)
{
    static const char *const units[] = { " w ",    " kw ",   " wh ",    " kwh ", " mwh ", " v ",
                                         " a ",    " % ",    " hz ",    " va ",  " kva ", " var ",
                                         " kvar ", " varh ", " kvarh ", " m 3 ", " ah ",  " c ",
                                         " ohm ",  " eur ",  NULL };
    Words words = words_of(text);

    return text_index(units, words.text) >= 0 ||
           (strlen(text) < 14 && words_have(&words, "/ kwh |/ mwh "));
}

Words heading_family(const char *heading)
{
    static const char registers[] =
        " t l a b c e f p phase fase tariff tarif tarief rate register day night dag nacht tag "
        "jour "
        "nuit peak off offpeak shoulder dal piek normaal normal low high laag hoog ht nt hc hp "
        "heures creuses pleines punta llano valle true false string mppt ";
    char main_part[200], *rest, padded[40];
    Words family = { " " };

    copy_main_part(main_part, sizeof(main_part), heading);
    Words words = words_of(main_part);
    size_t length = 1;
    /* Victron has PV on both sides of the inverter. */
    if (words_have(&words, " coupled "))
        return (Words){ " coupled " };
    for (char *word = strtok_r(words.text, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
        snprintf(padded, sizeof(padded), " %s ", word);
        if (!isdigit((unsigned char)*word) && !strstr(registers, padded))
            length +=
                (size_t)snprintf(family.text + length, sizeof(family.text) - length, "%s ", word);
    }
    return family;
}

bool heading_names_part(const char *heading)
{
    char main_part[200];

    copy_main_part(main_part, sizeof(main_part), heading);
    return strcmp(words_of(main_part).text, heading_family(heading).text) != 0;
}

bool heading_names_end(const char *heading)
{
    return text_has(heading, " end | ende | ends | ending | endtime | enddate | deliveryend | to "
                             "| bis | until | till | tot | fin | eind| hasta | fine | slut| til "
                             "| do | endzeit| enddatum ");
}

bool heading_names_time(const char *heading)
{
    return text_has(heading, "time|date|datum|zeit|tijd|stamp| ts |epoch|unix| utc |start|begin"
                             "| end | from | to |period|hour| at |fecha| hora|heure| data | dt "
                             "|changed|updated");
}

PriceUnit heading_price_unit(const char *text)
{
    Words words = words_of(text);

    /* Energi Data Service's names stand for prices per MWh. */
    if (strcasestr(text, "mwh") ||
        text_index((const char *[]){ "SpotPriceEUR", "SpotPriceDKK", "DayAheadPriceEUR",
                                     "DayAheadPriceDKK", NULL },
                   text) >= 0)
        return PRICE_UNIT_MWH;
    if (!strcasestr(text, "kwh"))
        return words_have(&words, " cents | pence | value inc vat | value exc vat ")
                   ? PRICE_UNIT_CENTS
                   : PRICE_UNIT_UNKNOWN;
    return strstr(text, "¢") ||
                   words_have(&words, " c | ct | cts | cent | cents | eurocent | p | pence | ore "
                                      "| rp | snt | gr | ckwh | ctkwh ")
               ? PRICE_UNIT_CENTS
               : PRICE_UNIT_KWH;
}

/* Compares letters and digits only, so that "Load (kW)" is load_kw. */
static bool same_name(const char *a, const char *b)
{
    for (;; a++, b++) {
        while (*a && !isalnum((unsigned char)*a))
            a++;
        if (!*a || tolower((unsigned char)*a) != *b)
            return !*a && !*b;
    }
}

Role heading_own_role(const char *heading)
{
    char main_part[200];

    copy_main_part(main_part, sizeof(main_part), heading);
    if (same_name(heading, "loadkw") || same_name(main_part, "loadkw"))
        return ROLE_LOAD;
    if (same_name(heading, "pvkw") || same_name(main_part, "pvkw"))
        return ROLE_PV;
    if (heading_unit(heading).per_kilo && !strchr(heading, '/'))
        return ROLE_UNKNOWN;
    return same_name(main_part, "buy")    ? ROLE_BUY
           : same_name(main_part, "sell") ? ROLE_SELL
                                          : ROLE_UNKNOWN;
}
