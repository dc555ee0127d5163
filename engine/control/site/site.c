/* Questions about a loaded site. */
#include "wattloop/site/site.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "wattloop/base/text.h"

#define DEFAULT_WRITES_PER_DAY 24

void site_note_dropped(Site *site, const char *format, ...)
{
    char text[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    *VECTOR_PUSH(site->dropped) = mem_strdup(text);
}

const Setting *site_setting(const Site *site, TagId tag)
{
    for (size_t i = 0; i < site->settings.count; i++)
        if (site->settings.items[i].tag == tag)
            return &site->settings.items[i];
    return NULL;
}

const Declaration *site_declaration(const Site *site, const char *keyword, size_t index)
{
    for (size_t i = 0; i < site->declarations.count; i++)
        if (strcmp(site->declarations.items[i].keyword, keyword) == 0 && index-- == 0)
            return &site->declarations.items[i];
    return NULL;
}

const Declaration *site_any_declaration(const Site *site, const char *keyword, size_t index)
{
    size_t checked = site->declarations.count;

    for (size_t i = 0; i < checked + site->left_out.count; i++) {
        const Declaration *each =
            i < checked ? &site->declarations.items[i] : &site->left_out.items[i - checked];
        if (strcmp(each->keyword, keyword) == 0 && index-- == 0)
            return each;
    }
    return NULL;
}

static int compare_with_device(const void *key, const void *item)
{
    const DeclaredDevice *device = item;
    TagId tag = *(const TagId *)key;

    return (tag > device->online_tag) - (tag < device->first_tag);
}

const DeclaredDevice *declared_device_of(const Site *site, TagId tag)
{
    if (!site->devices.count)
        return NULL;
    return bsearch(&tag, site->devices.items, site->devices.count, sizeof(DeclaredDevice),
                   compare_with_device);
}

const DeclaredDevice *declared_device_named(const Site *site, const char *name)
{
    char online[2 * sizeof(TagName)];

    snprintf(online, sizeof(online), "%.*s.online", (int)strcspn(name, "."), name);
    return declared_device_of(site, tags_find(site->tags, online, NULL));
}

/* A slow tag is not read at every poll, so a short `stale_after` must not apply to it. */
Duration site_stale_after(const DeclaredDevice *device, PollClass poll)
{
    Duration usual = 3 * device_config_period(&device->config, poll) + device->config.timeout;

    if (!device->stale_after)
        return usual;
    return poll == POLL_FAST ? device->stale_after : MAX_OF(device->stale_after, usual);
}

static int compare_with_limits(const void *key, const void *item)
{
    TagId tag = *(const TagId *)key, other = ((const OutputLimits *)item)->tag;

    return (tag > other) - (tag < other);
}

OutputLimits site_output_limits(const Site *site, TagId tag)
{
    const OutputLimits *limits = site->outputs.count
                                     ? bsearch(&tag, site->outputs.items, site->outputs.count,
                                               sizeof(OutputLimits), compare_with_limits)
                                     : NULL;

    return limits ? *limits
                  : (OutputLimits){ .tag = NO_TAG,
                                    .min = -INFINITY,
                                    .max = INFINITY,
                                    .writes_per_day = DEFAULT_WRITES_PER_DAY };
}

bool site_check_fitted(const Site *site, TagId tag, Error *error)
{
    const DeclaredDevice *device = declared_device_of(site, tag);

    if (!device || tag == device->online_tag ||
        device_config_check_fitted(&device->config, tag - device->first_tag, error))
        return true;
    TagName name = tags_name(site->tags, tag);
    return error && error_about(error, name.text, "there is no %s: %s", name.text, error->text);
}

bool site_check_writable(const Site *site, TagId tag, Error *error)
{
    const DeclaredDevice *device = declared_device_of(site, tag);
    bool writable = device && tags_get(site->tags, tag)->spec->writable;

    if (writable && device_config_check_control(&device->config, error))
        return true;
    TagName name = tags_name(site->tags, tag);
    return error_about(error, name.text, "%s is read-only%s%s", name.text, writable ? ": " : "",
                       writable ? error->text : "");
}

bool site_check_write(const Site *site, TagId tag, Value value, Value *exact, Error *error)
{
    const DeclaredDevice *device = declared_device_of(site, tag);
    OutputLimits limits = site_output_limits(site, tag);

    if (!device || device->config.read_only)
        return site_check_writable(site, tag, error);
    if (value_is_number(value) && value_number(value) < limits.min)
        value = VALUE_OF_REAL(limits.min);
    if (value_is_number(value) && value_number(value) > limits.max)
        value = VALUE_OF_REAL(limits.max);
    return profile_check_write(device->config.profile, tag - device->first_tag, value, exact,
                               error);
}

double site_writable_bound(const Site *site, TagId tag, double bound, bool upper)
{
    const TagSpec *spec = tags_get(site->tags, tag)->spec;
    double tried = bound;
    Value exact = VALUE_OF_REAL(bound);
    Error unused;

    /* A value is rounded to the nearest step, so aim further and further inside. */
    for (int i = 0; i < 64; i++) {
        site_check_write(site, tag, VALUE_OF_REAL(fmin(fmax(tried, spec->min), spec->max)), &exact,
                         &unused);
        double excess = value_number(exact) - bound;
        if (upper ? excess <= 1e-9 : excess >= -1e-9)
            break;
        tried = bound - ldexp(excess, i);
    }
    return value_number(exact);
}

bool site_check_command(const Site *site, const char *command, const json_t *arguments,
                        Error *error)
{
    const DeclaredDevice *device = declared_device_named(site, command);
    const char *dot = strchr(command, '.');

    if (!dot || !device) {
        char name[sizeof(TagName)];
        Suggestion suggestion = { .wrong = name };
        snprintf(name, sizeof(name), "%.*s", (int)strcspn(command, "."), command);
        for (size_t i = 0; dot && i < site->devices.count; i++)
            suggestion_offer(&suggestion, site->devices.items[i].name);
        return dot ? error_set(error, "no device \"%s\"%s", name, suggestion.text)
                   : error_set(error, "no command \"%s\" (write DEVICE.command)", command);
    }
    const Profile *profile = device->config.profile;
    if (!profile_has_command(profile, dot + 1))
        return profile_check_command(profile, dot + 1, NULL, error);
    if (!profile_command_for_rules(profile, dot + 1))
        return error_set(error, "%s is for commissioning; run it with `wattloop command`", command);
    return !arguments || profile_check_command(profile, dot + 1, arguments, error);
}

bool site_check_value(const Site *site, TagId tag, Value value, Error *error)
{
    static const char *const kinds[] = { "a number", "true or false", "text" };
    const TagSpec *spec = tags_get(site->tags, tag)->spec;
    bool fits = spec->kind == TAG_NUMBER    ? value_is_number(value)
                : spec->kind == TAG_BOOLEAN ? value.type == VALUE_BOOLEAN
                                            : value.type == VALUE_TEXT;

    if (!fits)
        return error_set(error, "%s takes %s, not %s", tags_name(site->tags, tag).text,
                         kinds[spec->kind], value_text(value).text);
    if (spec->kind == TAG_NUMBER &&
        !(value_number(value) >= spec->min && value_number(value) <= spec->max))
        return error_set(error, "%s must be from %.15g to %.15g, not %s",
                         tags_name(site->tags, tag).text, spec->min, spec->max,
                         value_text(value).text);
    if (spec->kind == TAG_TEXT && strlen(value.text) >= VALUE_TEXT_SIZE)
        return error_set(error, "%s takes at most %d bytes", tags_name(site->tags, tag).text,
                         VALUE_TEXT_SIZE - 1);
    if (spec->kind == TAG_TEXT && spec->choices && text_index(spec->choices, value.text) < 0)
        return error_set(error, "%s cannot be \"%s\"%s", tags_name(site->tags, tag).text,
                         value.text, suggestion_from(value.text, spec->choices).text);
    return true;
}
