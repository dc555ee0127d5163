#include "config.h"

#include <math.h>

#include "wattloop/base/fields.h"

#define LARGEST SERIES_MAX_VALUE
#define LONGEST (366 * DAY)
#define BATTERY_KEYS                                                                               \
    "soc", "battery_power", "capacity_kwh", "power", "charge_power", "efficiency", "min_soc",      \
        "max_soc", "wear_cost"
/* A site without a battery is planned as one that is this small, and has no power. */
#define NO_CAPACITY 0.01
/* For a generator whose fuel is not given: L an hour for each kW of its size, per kWh and a start.
 */
#define USUAL_IDLE_PER_KW 0.06
#define USUAL_PER_KWH 0.24
#define USUAL_START_PER_KW 0.025

static bool find_tag(const Site *site, const json_t *table, const char *key, TagId *tag,
                     Error *error)
{
    *tag = power_find_tag(site, key, json_string_value(json_object_get(table, key)), error);
    return *tag != NO_TAG;
}

/* Gives NO_TAG if the key is absent. */
static bool read_tag(const Site *site, const json_t *table, const char *key, TagKind kind,
                     TagId *tag, Error *error)
{
    const char *name = json_string_value(json_object_get(table, key));

    *tag = NO_TAG;
    if (!json_object_get(table, key))
        return true;
    return find_tag(site, table, key, tag, error) &&
           (tags_get(site->tags, *tag)->spec->kind == kind ||
            error_about(error, name, "%s is not %s", name,
                        kind == TAG_NUMBER ? "a number"
                        : kind == TAG_TEXT ? "text"
                                           : "true or false"));
}

/* Leaves `kw` alone if the key is absent. */
static bool read_watts(const json_t *settings, const char *key, double least_w, double *kw,
                       Error *error)
{
    double watts = *kw * 1000;
    bool ok = field_number(settings, key, least_w, LARGEST * 1000, &watts, error);

    *kw = watts / 1000;
    return ok;
}

/* A number up to `most`, or a tag. */
static bool read_level(const Site *site, const json_t *table, const char *key, double most,
                       double *level, TagId *tag, Error *error)
{
    *tag = NO_TAG;
    return json_is_string(json_object_get(table, key))
               ? read_tag(site, table, key, TAG_NUMBER, tag, error)
               : field_number(table, key, 0, most, level, error);
}

static bool is_table(const json_t *table, const char *key, const char *const *keys, Error *error)
{
    return json_is_object(table) ? fields_known(table, keys, error)
                                 : error_about(error, key, "`%s` takes { key = value, ... }", key);
}

static bool read_battery(DispatchConfig *config, const Site *site, const json_t *table,
                         Error *error)
{
    BatteryConfig *battery = &config->batteries[config->battery_count++];
    Storage *storage = &battery->storage;

    *storage = config->storage;
    if (!field_required(table, "soc", error) ||
        !read_tag(site, table, "soc", TAG_NUMBER, &battery->soc, error) ||
        !power_sum_read(&battery->power, site, table, "battery_power", error))
        return false;
    if (!config->load.count == !config->grid.count || !config->grid.count != !battery->power.count)
        return error_set(error, "give either `load`, or `grid` with `battery_power`");
    if (!field_required(table, "capacity_kwh", error) || !field_required(table, "power", error) ||
        !read_watts(table, "power", 0, &storage->discharge_kw, error))
        return false;
    storage->charge_kw = storage->discharge_kw;
    return field_number(table, "capacity_kwh", 0.01, LARGEST, &storage->capacity_kwh, error) &&
           field_number(table, "efficiency", 0.1, 1, &storage->efficiency, error) &&
           field_number(table, "wear_cost", 0, LARGEST, &storage->wear_cost, error) &&
           read_watts(table, "charge_power", 0, &storage->charge_kw, error) &&
           read_level(site, table, "max_soc", 100, &storage->max_soc, &battery->max_soc, error) &&
           read_level(site, table, "min_soc", storage->max_soc, &storage->min_soc,
                      &battery->min_soc, error);
}

static bool read_batteries(DispatchConfig *config, const Site *site, const json_t *settings,
                           Error *error)
{
    const json_t *list = json_object_get(settings, "batteries");
    const char *given = NULL;

    for (const char *const *key = KEYS(BATTERY_KEYS); *key && !given; key++)
        given = json_object_get(settings, *key) ? *key : NULL;
    if (!list && !given && site_declaration(site, FLEXIBLE_KEYWORD, 0))
        return !config->load.count != !config->grid.count ||
               error_set(error, "give either `load` or `grid`");
    if (!list)
        return read_battery(config, site, settings, error);
    if (given)
        return error_about(error, given, "with `batteries`, give `%s` for each of them", given);
    if (json_array_size(list) < 1 || json_array_size(list) > MAX_BATTERIES)
        return error_about(error, "batteries", "`batteries` takes a list of 1 to %d",
                           MAX_BATTERIES);
    for (size_t i = 0; i < json_array_size(list); i++) {
        if (!is_table(json_array_get(list, i), "batteries", KEYS(BATTERY_KEYS), error) ||
            !read_battery(config, site, json_array_get(list, i), error))
            return error_prefix(error, "batteries[%zu]: ", i + 1);
    }
    return true;
}

static bool read_inverter(DispatchConfig *config, const Site *site, const json_t *table,
                          Error *error)
{
    if (!table)
        return true;
    if (!is_table(table, "inverter", KEYS("power", "rated_power"), error) ||
        !field_required(table, "power", error) || !field_required(table, "rated_power", error) ||
        !power_sum_read(&config->inverter, site, table, "power", error) ||
        !read_watts(table, "rated_power", 1, &config->inverter_kw, error))
        return error_prefix(error, "inverter: ");
    if (!config->pv.count)
        config->pv = config->inverter;
    config->storage.curtail = true;
    return true;
}

static bool read_peak(DispatchConfig *config, const json_t *settings, Error *error)
{
    if (!field_number(settings, "peak_cost", 0, LARGEST, &config->peak_cost, error) ||
        !field_number(settings, "peak_kw", 0, LARGEST, &config->peak_kw, error))
        return false;
    config->has_peak = json_object_get(settings, "peak_cost") != NULL;
    if (config->has_peak)
        return config->grid.count ||
               error_about(error, "peak_cost", "`peak_cost` needs the meter: `grid`");
    return !json_object_get(settings, "peak_kw") ||
           error_about(error, "peak_kw", "`peak_kw` needs `peak_cost`");
}

static bool check_window(const Site *site, const char *key, const char *text, Error *error)
{
    Window *window = text ? window_new(text, &site->calendar, error) : NULL;
    bool sound = window != NULL;

    window_free(window);
    return sound || (!text && error_about(error, key, "`%s` takes time windows, in quotes", key));
}

static bool read_quiet(GeneratorConfig *generator, const Site *site, const json_t *list,
                       Error *error)
{
    if (list && !power_is_list(list, MAX_QUIET - 1))
        return error_about(error, "quiet", "a plan takes a list of up to %d `quiet` windows",
                           MAX_QUIET - 1);
    for (size_t i = 0; i < json_array_size(list); i++) {
        generator->quiet[i] = json_string_value(json_array_get(list, i));
        if (!check_window(site, "quiet", generator->quiet[i], error))
            return false;
    }
    return true;
}

static bool read_fuel(GeneratorConfig *generator, const json_t *fuel, Error *error)
{
    Generator *model = &generator->model;

    if (fuel && !(is_table(fuel, "fuel", KEYS("idle", "per_kwh", "start"), error) &&
                  field_number(fuel, "idle", 0, LARGEST, &model->fuel_idle, error) &&
                  field_number(fuel, "per_kwh", 0, LARGEST, &model->fuel_per_kwh, error) &&
                  field_number(fuel, "start", 0, LARGEST, &model->fuel_start, error)))
        return false;
    generator->has_fuel = model->fuel_idle + model->fuel_per_kwh > 0;
    if (!generator->has_fuel) {
        model->fuel_idle = USUAL_IDLE_PER_KW * model->kw;
        model->fuel_per_kwh = USUAL_PER_KWH;
        model->fuel_start = USUAL_START_PER_KW * model->kw;
    }
    return true;
}

static bool read_generator(DispatchConfig *config, const Site *site, const json_t *table,
                           Error *error)
{
    GeneratorConfig *generator = &config->generator;
    Generator *model = &generator->model;

    if (!table)
        return true;
    if (!config->load.count || config->battery_count != 1 || config->inverter_kw > 0)
        return error_about(error, "generator", "`generator` is for one battery, with `load`");
    return is_table(table, "generator",
                    KEYS("state", "power", "fuel", "min_run", "min_rest", "quiet", "full_every"),
                    error) &&
           field_required(table, "state", error) && field_required(table, "power", error) &&
           read_tag(site, table, "state", TAG_TEXT, &generator->state, error) &&
           read_watts(table, "power", 1, &model->kw, error) &&
           field_duration(table, "min_run", 0, LONGEST, &model->min_run, error) &&
           field_duration(table, "min_rest", 0, LONGEST, &model->min_rest, error) &&
           field_duration(table, "full_every", 2 * DAY, 90 * DAY, &model->full_every, error) &&
           read_quiet(generator, site, json_object_get(table, "quiet"), error) &&
           read_fuel(generator, json_object_get(table, "fuel"), error);
}

bool dispatch_config_read(DispatchConfig *config, const Site *site, const json_t *settings,
                          Error *error)
{
    static const char *const keys[] = { BATTERY_KEYS, "load",         "grid",
                                        "pv",         "import_limit", "export_limit",
                                        "smoothing",  "batteries",    "other_batteries",
                                        "inverter",   "held_back",    "grid_frozen",
                                        "peak_cost",  "peak_kw",      "generator",
                                        NULL };

    *config = (DispatchConfig){
        .declared = settings != NULL,
        .storage = { .capacity_kwh = NO_CAPACITY,
                     .efficiency = 0.95,
                     .max_soc = 100,
                     .import_kw = INFINITY,
                     .export_kw = INFINITY,
                     /* Where export is limited, something else holds the PV back. */
                     .curtail = json_object_get(settings, "export_limit") != NULL },
        .held_back = NO_TAG,
        .grid_frozen = NO_TAG,
        .generator.state = NO_TAG,
        .smoothing = 10 * SECOND,
    };
    return !settings ||
           (fields_known(settings, keys, error) &&
            power_sum_read(&config->load, site, settings, "load", error) &&
            power_sum_read(&config->grid, site, settings, "grid", error) &&
            power_sum_read(&config->other_batteries, site, settings, "other_batteries", error) &&
            power_sum_read(&config->pv, site, settings, "pv", error) &&
            read_tag(site, settings, "held_back", TAG_BOOLEAN, &config->held_back, error) &&
            read_tag(site, settings, "grid_frozen", TAG_BOOLEAN, &config->grid_frozen, error) &&
            read_watts(settings, "import_limit", 0, &config->storage.import_kw, error) &&
            read_watts(settings, "export_limit", 0, &config->storage.export_kw, error) &&
            read_inverter(config, site, json_object_get(settings, "inverter"), error) &&
            read_batteries(config, site, settings, error) && read_peak(config, settings, error) &&
            read_generator(config, site, json_object_get(settings, "generator"), error) &&
            field_duration(settings, "smoothing", 0, 5 * MINUTE, &config->smoothing, error));
}

bool flexible_config_read_model(FlexibleConfig *config, const Declaration *declaration,
                                Error *error)
{
    const json_t *table = declaration->settings;

    *config = (FlexibleConfig){ .name = declaration->name, .label = declaration->name };
    return field_required(table, "power", error) && field_required(table, "energy_kwh", error) &&
           read_watts(table, "power", 1, &config->model.kw, error) &&
           field_number(table, "energy_kwh", 0.001, LARGEST, &config->model.kwh, error) &&
           field_duration(table, "min_run", 0, DAY, &config->model.min_run, error) &&
           field_text(table, "during", &config->during, error) &&
           field_text(table, "label", &config->label, error) &&
           field_boolean(table, "at_once", &config->at_once, error);
}

bool flexible_config_read(FlexibleConfig *config, const Site *site, const Declaration *declaration,
                          Error *error)
{
    const json_t *table = declaration->settings;

    if (declaration == site_declaration(site, FLEXIBLE_KEYWORD, MAX_FLEXIBLE))
        return error_set(error, "a site has at most %d flexible loads", MAX_FLEXIBLE);
    if (!flexible_config_read_model(config, declaration, error))
        return false;
    config->on = value_from_json(json_object_get(table, "on"));
    return find_tag(site, table, "output", &config->output, error) &&
           power_sum_read(&config->meter, site, table, "meter", error) &&
           (!config->during || check_window(site, "during", config->during, error));
}

bool dispatch_config_gather(DispatchConfig *config, const Site *site, Error *error)
{
    const Declaration *planner = site_declaration(site, "planner", 0), *load;
    bool ok = dispatch_config_read(config, site, planner ? planner->settings : NULL, error);

    for (size_t i = 0; ok && (load = site_declaration(site, FLEXIBLE_KEYWORD, i)); i++)
        ok = flexible_config_read(&config->flexible[config->flexible_count++], site, load, error);
    return ok;
}

static void list_tag(TagList *list, TagId tag)
{
    if (tag != NO_TAG)
        *VECTOR_PUSH(*list) = tag;
}

static void list_sum(TagList *list, const PowerSum *sum)
{
    for (size_t i = 0; i < sum->count; i++)
        list_tag(list, sum->tags[i]);
}

TagList dispatch_config_inputs(const DispatchConfig *config)
{
    TagList list = { 0 };

    for (size_t i = 0; i < config->battery_count; i++) {
        list_tag(&list, config->batteries[i].soc);
        list_tag(&list, config->batteries[i].min_soc);
        list_tag(&list, config->batteries[i].max_soc);
        list_sum(&list, &config->batteries[i].power);
    }
    list_sum(&list, &config->load);
    list_sum(&list, &config->grid);
    list_sum(&list, &config->other_batteries);
    list_sum(&list, &config->pv);
    list_sum(&list, &config->inverter);
    list_tag(&list, config->held_back);
    list_tag(&list, config->grid_frozen);
    list_tag(&list, config->generator.state);
    for (size_t i = 0; i < config->flexible_count; i++) {
        list_tag(&list, config->flexible[i].output);
        list_sum(&list, &config->flexible[i].meter);
    }
    return list;
}
