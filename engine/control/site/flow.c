/* The guesses go by the customary names of tags and of groups, and know no driver. */
#include "wattloop/site/flow.h"

#include <fnmatch.h>
#include <string.h>

#include "wattloop/base/fields.h"
#include "wattloop/base/text.h"
#include "wattloop/site/labels.h"
#include "wattloop/site/power.h"

#define MAX_BATTERIES 32

static const struct {
    const char *key, *planner_key;
    const char *meters[5];   /* names of groups whose `power` has this role */
    const char *currents[3]; /* of a charge controller */
    const char *named;       /* the tag that has this role in any group */
} roles[FLOW_ROLES] = {
    { "solar",
      "pv",
      { "*solar*", "pv*", "*_pv" },
      { "charge_current", "external_charge_current" },
      "pv_power" },
    { "grid", "grid", { "*grid*", "*mains*", "p1*", "meter" }, { NULL }, "grid_power" },
    { "generator", NULL, { "*generator*", "*genset*" }, { NULL }, "generator_power" },
    { "load", "load", { "load*", "house" }, { "load_current", "external_load_current" }, NULL },
};

typedef struct Search {
    const Site *site;
    FlowFilter filter;
    const json_t *settings;
    json_t *groups; /* has the name of each group of tags as a key */
    PowerFlow *flow;
    bool declared[FLOW_ROLES];
    bool has_every_battery; /* and the power of each */
    bool generator_by_current;
} Search;

const char *flow_role_key(FlowRole role)
{
    return roles[role].key;
}

static void power_add(FlowPower *power, double scale, TagId tag, TagId volts)
{
    *VECTOR_PUSH(*power) = (FlowTerm){ tag, volts, scale };
}

static void power_extend(FlowPower *power, const FlowPower *more)
{
    for (size_t i = 0; i < more->count; i++)
        *VECTOR_PUSH(*power) = more->items[i];
}

static bool power_uses(const FlowPower *power, TagId tag)
{
    for (size_t i = 0; i < power->count; i++)
        if (power->items[i].tag == tag)
            return true;
    return false;
}

static bool power_read(FlowPower *power, const Site *site, const json_t *table, const char *key,
                       Error *error)
{
    PowerSum sum;
    bool sound = power_sum_read(&sum, site, table, key, error);

    for (size_t i = 0; i < sum.count; i++)
        power_add(power, sum.scales[i], sum.tags[i], NO_TAG);
    return sound;
}

/* A setting or a plan's figure, such as `plan.generator_power`, is no measurement. */
static bool measures(const Site *site, const char *group)
{
    return strcmp(group, "settings") != 0 &&
           !(strcmp(group, "plan") == 0 && site_declaration(site, "planner", 0));
}

static TagId number_of(const Search *search, const char *group, const char *name)
{
    TagId tag = tags_find_in(search->site->tags, group, name);

    if (tag == NO_TAG || !measures(search->site, group) ||
        (search->filter.lacks && search->filter.lacks(search->filter.context, tag)))
        return NO_TAG;
    return tags_get(search->site->tags, tag)->spec->kind == TAG_NUMBER ? tag : NO_TAG;
}

static bool add_watts(FlowPower *power, const Search *search, const char *group, const char *name,
                      double sign)
{
    TagId tag = number_of(search, group, name);
    double scale = tag == NO_TAG ? 0 : power_scale(search->site, tag);

    if (scale != 0)
        power_add(power, sign * scale, tag, NO_TAG);
    return scale != 0;
}

static void add_currents(FlowPower *power, const Search *search, const char *group,
                         const char *const *names, double sign)
{
    TagId volts = number_of(search, group, "battery_voltage");

    for (; *names && volts != NO_TAG; names++) {
        TagId amps = number_of(search, group, *names);
        if (amps != NO_TAG)
            power_add(power, sign, amps, volts);
    }
}

/* Positive discharges. */
static void guess_battery_power(FlowPower *power, const Search *search, const char *group)
{
    bool discharges = power_discharges(search->site, number_of(search, group, "battery_power"));

    if ((discharges && add_watts(power, search, group, "battery_power", 1)) ||
        add_watts(power, search, group, "ac_power", 1) ||
        add_watts(power, search, group, "battery_power", -1))
        return;
    add_currents(power, search, group, (const char *[]){ "battery_current", NULL }, -1);
    if (power->count || number_of(search, group, "load_current") == NO_TAG)
        return;
    add_currents(power, search, group, roles[FLOW_LOAD].currents, 1);
    add_currents(power, search, group, roles[FLOW_SOLAR].currents, -1);
}

/* `given` may be NULL. */
static bool add_battery(Search *search, TagId soc, const json_t *given, Error *error)
{
    const char *group = tags_group_name(search->site->tags, soc);
    const char *label = site_label(search->site, group);
    FlowBattery *battery = VECTOR_PUSH(search->flow->batteries);

    *battery = (FlowBattery){ .name = label ? label : group, .soc = soc };
    if (!json_object_get(given, "power"))
        guess_battery_power(&battery->power, search, group);
    bool sound = field_text(given, "name", &battery->name, error) &&
                 power_read(&battery->power, search->site, given, "power", error);
    search->has_every_battery &= battery->power.count > 0;
    return sound;
}

static bool refuse_batteries(Error *error)
{
    return error_about(
        error, "batteries",
        "`batteries` takes a list of up to %d, such as { { soc = \"battery.soc\" } }",
        MAX_BATTERIES);
}

static bool read_battery(Search *search, const json_t *given, Error *error)
{
    static const char *const keys[] = { "name", "soc", "power", NULL };
    const char *name = json_string_value(json_object_get(given, "soc"));

    if (!json_is_object(given))
        return refuse_batteries(error);
    if (!fields_known(given, keys, error) || !field_required(given, "soc", error))
        return false;
    TagId soc = power_find_tag(search->site, "soc", name, error);
    if (soc == NO_TAG)
        return false;
    const TagSpec *spec = tags_get(search->site->tags, soc)->spec;
    if (spec->kind != TAG_NUMBER || text_index((const char *[]){ "%", "", NULL }, spec->unit) < 0)
        return error_about(error, name, "`soc` takes a percentage, and %s is none", name);
    return add_battery(search, soc, given, error);
}

static void guess_batteries(Search *search)
{
    const char *group;
    json_t *unused;
    Error none;

    json_object_foreach (search->groups, group, unused) {
        TagId soc = number_of(search, group, "soc");
        if (soc == NO_TAG)
            continue;
        if (search->flow->batteries.count < MAX_BATTERIES)
            add_battery(search, soc, NULL, &none);
        else
            search->has_every_battery = false;
    }
}

static bool find_batteries(Search *search, Error *error)
{
    const json_t *given = json_object_get(search->settings, "batteries");

    if (!given)
        guess_batteries(search);
    else if (!json_is_false(given) && !power_is_list(given, MAX_BATTERIES))
        return refuse_batteries(error);
    for (size_t i = 0; i < json_array_size(given); i++)
        if (!read_battery(search, json_array_get(given, i), error))
            return false;
    return true;
}

/* The planner has been told some of this already, and reports its own faults. */
static void ask_planner(Search *search, int role, bool of_island)
{
    const Declaration *planner = site_declaration(search->site, "planner", 0);
    FlowPower *power = &search->flow->powers[role];
    Error unused;

    if (planner && roles[role].planner_key && !search->declared[role] && !power->count &&
        of_island == (json_object_get(planner->settings, "generator") != NULL))
        power_read(power, search->site, planner->settings, roles[role].planner_key, &unused);
}

static bool read_role(Search *search, int role, Error *error)
{
    search->declared[role] = json_object_get(search->settings, roles[role].key) != NULL;
    ask_planner(search, role, false);
    return power_read(&search->flow->powers[role], search->site, search->settings, roles[role].key,
                      error);
}

static bool is_free_meter(const Search *search, int role, const char *group)
{
    TagId tag = number_of(search, group, "power");
    bool fits = false;

    /* A hybrid's `power` is that of its panels and its battery together. */
    if (number_of(search, group, "soc") != NO_TAG && number_of(search, group, "pv_power") != NO_TAG)
        return false;
    for (const char *const *pattern = roles[role].meters; *pattern; pattern++)
        fits |= fnmatch(*pattern, group, 0) == 0;
    for (int other = 0; other < FLOW_ROLES && fits && tag != NO_TAG; other++)
        fits = !power_uses(&search->flow->powers[other], tag);
    return fits;
}

static void guess_meters(Search *search, int role)
{
    const char *group, *named = roles[role].named;
    FlowPower *power = &search->flow->powers[role];
    json_t *unused;

    json_object_foreach (search->groups, group, unused)
        if (is_free_meter(search, role, group))
            add_watts(power, search, group, "power", 1);
        else if (role == FLOW_SOLAR)
            add_watts(power, search, group, named, 1);
    /* A meter and an inverter see the same grid or generator, so the meter goes first. */
    if (named && !power->count)
        json_object_foreach (search->groups, group, unused)
            add_watts(power, search, group, named, 1);
    /* Two meters may well be in series, and a sum would then count the grid twice. */
    if (role == FLOW_GRID && power->count > 1)
        power->count = 0;
}

static TagId find_generator_state(const Search *search)
{
    const TagTable *tags = search->site->tags;
    const char *group;
    json_t *unused;

    json_object_foreach (search->groups, group, unused) {
        TagId state = tags_find_in(tags, group, "state");
        if (state != NO_TAG && tags_find_in(tags, group, "reason") != NO_TAG &&
            number_of(search, group, "run_hours") != NO_TAG)
            return state;
    }
    return NO_TAG;
}

/* A charge controller's external input is the charger of a generator that has no meter. */
static const char *const *currents_of(const Search *search, int role)
{
    static const char *const own[] = { "charge_current", NULL };
    static const char *const external[] = { "external_charge_current", NULL };

    if (!search->generator_by_current || (role != FLOW_SOLAR && role != FLOW_GENERATOR))
        return roles[role].currents;
    return role == FLOW_SOLAR ? own : external;
}

static void guess_chargers(Search *search, int role)
{
    PowerFlow *flow = search->flow;

    for (size_t i = 0; i < flow->batteries.count; i++) {
        const char *group = tags_group_name(search->site->tags, flow->batteries.items[i].soc);
        if (role != FLOW_SOLAR || number_of(search, group, roles[role].named) == NO_TAG)
            add_currents(&flow->powers[role], search, group, currents_of(search, role), 1);
    }
}

/* A battery on the inverter's AC side serves load that no charge controller sees. */
static void add_ac_batteries(const Search *search, FlowPower *load)
{
    for (size_t i = 0; i < search->flow->batteries.count; i++) {
        const FlowBattery *battery = &search->flow->batteries.items[i];
        const char *group = tags_group_name(search->site->tags, battery->soc);
        if (power_uses(&battery->power, number_of(search, group, "ac_power")))
            power_extend(load, &battery->power);
    }
}

/* With a meter on the grid, the load is all that comes in. */
static void balance_load(PowerFlow *flow)
{
    for (int role = 0; role < FLOW_LOAD; role++)
        power_extend(&flow->powers[FLOW_LOAD], &flow->powers[role]);
    for (size_t i = 0; i < flow->batteries.count; i++)
        power_extend(&flow->powers[FLOW_LOAD], &flow->batteries.items[i].power);
    flow->load_is_balance = true;
}

static void guess_load(Search *search)
{
    FlowPower *load = &search->flow->powers[FLOW_LOAD];
    bool has_grid = search->flow->powers[FLOW_GRID].count > 0;

    if (has_grid && search->has_every_battery) {
        balance_load(search->flow);
        return;
    }
    guess_chargers(search, FLOW_LOAD);
    if (load->count && !has_grid)
        add_ac_batteries(search, load);
}

static void guess_roles(Search *search)
{
    const FlowPower *powers = search->flow->powers;
    const bool *declared = search->declared;

    for (int role = 0; role < FLOW_ROLES; role++)
        if (!declared[role] && !powers[role].count)
            guess_meters(search, role);
    search->generator_by_current = search->flow->generator_state != NO_TAG &&
                                   !powers[FLOW_GENERATOR].count && !declared[FLOW_GENERATOR] &&
                                   !declared[FLOW_SOLAR];
    for (int role = 0; role < FLOW_LOAD; role++)
        if (!declared[role])
            guess_chargers(search, role);
    if (!declared[FLOW_LOAD] && !powers[FLOW_LOAD].count)
        guess_load(search);
}

static json_t *list_groups(const TagTable *tags)
{
    json_t *groups = json_object();

    for (TagId tag = 0; tag < tags_count(tags); tag++)
        if (!tag || tags_get(tags, tag)->group != tags_get(tags, tag - 1)->group)
            json_object_set_new(groups, tags_group_name(tags, tag), json_null());
    return groups;
}

static bool search_flow(Search *search, Error *error)
{
    for (int role = 0; role < FLOW_ROLES; role++)
        if (!read_role(search, role, error))
            return false;
    if (!find_batteries(search, error))
        return false;
    search->flow->generator_state = find_generator_state(search);
    guess_roles(search);
    /* A generator's plan is told only what one bank sees, so that is the last resort. */
    for (int role = 0; role < FLOW_ROLES; role++)
        ask_planner(search, role, true);
    return true;
}

bool flow_find(PowerFlow *found, const Site *site, FlowFilter filter, Error *error)
{
    const Declaration *declaration = site_declaration(site, "dashboard", 0);
    Search search = { .site = site,
                      .filter = filter,
                      .settings = declaration ? declaration->settings : NULL,
                      .groups = list_groups(site->tags),
                      .flow = found,
                      .has_every_battery = true };

    *found = (PowerFlow){ .generator_state = NO_TAG };
    bool sound = search_flow(&search, error);
    json_decref(search.groups);
    return sound;
}

void flow_deinit(PowerFlow *flow)
{
    for (int role = 0; role < FLOW_ROLES; role++)
        free(flow->powers[role].items);
    for (size_t i = 0; i < flow->batteries.count; i++)
        free(flow->batteries.items[i].power.items);
    free(flow->batteries.items);
    *flow = (PowerFlow){ 0 };
}
