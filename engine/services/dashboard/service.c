/* Checks `dashboard { ... }`, and describes the site to the page. */
#include "wattloop/runtime/engine.h"

#include "flow.h"
#include "wattloop/base/fields.h"
#include "wattloop/profile/key_tags.h"
#include "wattloop/services/dashboard.h"
#include "wattloop/site/power.h"

#define MAX_READINGS 24

static void add_group(json_t *groups, const Site *site, TagId tag)
{
    const DeclaredDevice *device = declared_device_of(site, tag);
    const char *text = device ? profile_description(device->config.profile) : NULL;

    json_object_set_new(
        groups, tags_group_name(site->tags, tag),
        json_pack("{sb ss}", "device", device != NULL, "description", text ? text : ""));
}

static json_t *list_groups(const Site *site)
{
    json_t *groups = json_object();

    for (TagId tag = 0; tag < tags_count(site->tags); tag++) {
        bool begins =
            !tag || tags_get(site->tags, tag)->group != tags_get(site->tags, tag - 1)->group;
        if (begins && !json_object_get(groups, tags_group_name(site->tags, tag)))
            add_group(groups, site, tag);
    }
    return groups;
}

static json_t *describe_driver(const Profile *profile)
{
    return json_pack("{ss ss? so s[]}", "name", profile_name(profile), "description",
                     profile_description(profile), "key_tags", profile_key_tags(profile),
                     "devices");
}

static json_t *list_drivers(const Site *site)
{
    json_t *drivers = json_object();

    for (size_t i = 0; i < site->devices.count; i++) {
        const Profile *profile = site->devices.items[i].config.profile;
        size_t first = 0;
        while (site->devices.items[first].config.profile != profile)
            first++;
        /* Two files may have one name, so a driver goes by its first device. */
        const char *name = site->devices.items[first].name;
        if (first == i)
            json_object_set_new(drivers, name, describe_driver(profile));
        json_array_append_new(json_object_get(json_object_get(drivers, name), "devices"),
                              json_string(site->devices.items[i].name));
    }
    return drivers;
}

static bool read_readings(json_t *readings, const Site *site, const json_t *given, Error *error)
{
    if (given && !power_is_list(given, MAX_READINGS))
        return error_about(error, "readings",
                           "`readings` takes a list of up to %d tags, such as { \"solar.soc\" }",
                           MAX_READINGS);
    for (size_t i = 0; i < json_array_size(given); i++) {
        const char *name = json_string_value(json_array_get(given, i));
        TagId tag = power_find_tag(site, "readings", name, error);
        if (tag == NO_TAG)
            return false;
        const char *text = tags_get(site->tags, tag)->spec->description;
        json_array_append_new(readings,
                              json_pack("{ss ss}", "tag", name, "description", text ? text : ""));
    }
    return true;
}

static json_t *lay_out(const Site *site, const Engine *engine, Error *error)
{
    static const char *const keys[] = { "solar",     "grid",     "generator", "load",
                                        "batteries", "readings", "note",      NULL };
    const Declaration *declaration = site_declaration(site, "dashboard", 0);
    const json_t *settings = declaration ? declaration->settings : NULL;
    const char *note = NULL;

    if (settings &&
        !(fields_known(settings, keys, error) && field_text(settings, "note", &note, error)))
        return NULL;
    json_t *groups = list_groups(site), *readings = json_array();
    json_t *layout = json_pack("{ss? so so so so}", "note", note, "groups", groups, "readings",
                               readings, "drivers", list_drivers(site), "labels",
                               site->labels ? json_deep_copy(site->labels) : json_object());
    if (read_readings(readings, site, json_object_get(settings, "readings"), error) &&
        flow_describe(layout, site, engine, error))
        return layout;
    json_decref(layout);
    return NULL;
}

static bool check(const Site *site, UNUSED const Declaration *declaration, Error *error)
{
    json_t *layout = lay_out(site, NULL, error);
    bool sound = layout != NULL;

    json_decref(layout);
    return sound;
}

const Service service_dashboard = {
    .keywords = (const Keyword[]){ { "dashboard", false }, { NULL, false } },
    .check = check,
};

json_t *dashboard_layout(const Engine *engine)
{
    Error checked_already;

    return lay_out(engine_site(engine), engine, &checked_already);
}
