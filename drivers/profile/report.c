/* Turns one reply into readings: decodes its tags, and computes those that follow from them. */
#include "device_private.h"

#include <string.h>

int reply_factor(const Layout *layout, RegisterSpan span, const uint8_t *data)
{
    if (!layout->has_factor)
        return 0;
    return layout_factor(layout, data + 2 * (size_t)(layout->factor_address - span.address));
}

static Quality decode_with_factor(Layout layout, const uint8_t *bytes, int factor, Value *value)
{
    *value = VALUE_NONE;
    return layout_apply_factor(&layout, factor) ? layout_decode(&layout, bytes, value, NULL)
                                                : QUALITY_INVALID;
}

Quality reply_decode(const Layout *layout, RegisterSpan span, const uint8_t *data, int factor,
                     Value *value, ValueText *text)
{
    size_t place = (size_t)(layout->address - span.address);

    if (span.area <= AREA_DISCRETE)
        return layout_decode(layout, (uint8_t[]){ 0, (data[place / 8] >> place % 8) & 1 }, value,
                             NULL);
    if (factor)
        return decode_with_factor(*layout, data + 2 * place, factor, value);
    return layout_decode(layout, data + 2 * place, value, text);
}

static void filter_counter(Device *device, const ProfileTag *tag, Reading *reading)
{
    if (reading->quality == QUALITY_GOOD &&
        !counter_accept(&device->past.counters[tag->counter_slot], value_number(reading->value),
                        tag->rise, clock_now(device->clock)))
        *reading = (Reading){ .quality = QUALITY_INVALID };
}

/* Good if the tag can be computed, invalid if it has no value, unknown if it is too soon to say. */
static Quality judge_sources(const PlanReader *reader, const ProfileTag *tag)
{
    const Device *device = reader->device;
    Quality quality = QUALITY_GOOD;

    for (size_t k = 0; k < tag->source_count; k++) {
        size_t index = tag->sources[k];
        const SourceReading *source =
            &device->past.sources[device->profile->tags.items[index].source_slot];
        bool missing = device->map.marks[index] & (MARK_ABSENT | MARK_UNREADABLE);
        if (!missing && source->reply <= reader->began)
            quality = QUALITY_UNKNOWN;
        else if (!tag->partial && (missing || source->value.type == VALUE_NIL))
            return QUALITY_INVALID;
    }
    return quality;
}

static void push_sources(Device *device, lua_State *lua, const ProfileTag *tag)
{
    for (size_t k = 0; k < tag->source_count; k++) {
        size_t index = tag->sources[k];
        int slot = device->profile->tags.items[index].source_slot;
        bool missing = device->map.marks[index] & (MARK_ABSENT | MARK_UNREADABLE);
        sandbox_push_value(lua, missing ? VALUE_NONE : device->past.sources[slot].value);
    }
}

/* From the function's two results: the value, or nil and perhaps the reason why there is none. */
static bool take_result(lua_State *lua, const ProfileTag *tag, Reading *reading, Error *error)
{
    Value value;

    if (!sandbox_to_value(lua, -2, &value))
        return lua_type(lua, -2) == LUA_TNUMBER ||
               error_set(error, "its function gave an unusable %s", luaL_typename(lua, -2));
    if (value.type == VALUE_NIL) {
        if (tag->spec.output && lua_isnil(lua, -1))
            reading->quality = QUALITY_GOOD;
        return true;
    }
    if (!tag_accepts(&tag->spec, value))
        return error_set(error, "its function gave a %s, which is not its kind",
                         luaL_typename(lua, -2));
    if (value.type == VALUE_TEXT) {
        text_copy(tag->text->text, sizeof(tag->text->text), value.text);
        value.text = tag->text->text;
    }
    *reading = (Reading){ .quality = QUALITY_GOOD, .value = value };
    return true;
}

static Reading compute_tag(Device *device, size_t index)
{
    Profile *profile = device->config.profile;
    const ProfileTag *tag = &device->profile->tags.items[index];
    lua_State *lua = sandbox_lua(profile->sandbox);
    Reading reading = { .quality = QUALITY_INVALID };
    int top = lua_gettop(lua), arguments = (int)tag->source_count + 1;
    Error error;

    if (!lua_checkstack(lua, arguments + LUA_MINSTACK))
        return reading;
    lua_rawgeti(lua, LUA_REGISTRYINDEX, tag->value);
    device_push(device, lua);
    push_sources(device, lua, tag);
    bool ran = sandbox_call(profile->sandbox, arguments, 2, PROCEDURE_BUDGET, &error) &&
               take_result(lua, tag, &reading, &error);
    lua_settop(lua, top);
    if (!ran && !(device->map.marks[index] & MARK_FAULTY)) {
        log_warning(device->log, "%s: tag \"%s\": %s", device->name, tag->spec.name, error.text);
        device->map.marks[index] |= MARK_FAULTY;
    }
    return reading;
}

OUT_OF_LINE static void read_entry(PlanReader *reader, size_t index, const uint8_t *data,
                                   Reading *reading)
{
    Device *device = reader->device;
    const ProfileTag *tag = &device->profile->tags.items[index];
    const ReadBlock *block = reader->block;
    int factor = 0;

    *reading = (Reading){ .quality = QUALITY_INVALID };
    if (!tag->value && data) {
        if (tag->layout.has_factor)
            factor =
                block->split ? reader->split.factor : reply_factor(&tag->layout, block->span, data);
        reading->quality =
            reply_decode(&tag->layout, block->span, data, factor, &reading->value, tag->text);
    } else if (tag->value) {
        reading->quality = judge_sources(reader, tag);
        if (reading->quality == QUALITY_GOOD)
            *reading = compute_tag(device, index);
    }
    if (tag->counter_slot >= 0)
        filter_counter(device, tag, reading);
    if (tag->source_slot >= 0) {
        value_keep(&device->past.sources[tag->source_slot].value, reading->value);
        device->past.sources[tag->source_slot].reply = device->past.replies;
        device->past.sources[tag->source_slot].factor = factor;
    }
}

/* Whether its registers are all that it takes, and nothing else needs its value. */
static bool stands_alone(const ProfileTag *tag)
{
    return !tag->value && !tag->layout.has_factor && tag->counter_slot < 0 && tag->source_slot < 0;
}

void report_block(PlanReader *reader, const uint8_t *data)
{
    Device *device = reader->device;
    Profile *profile = device->profile;
    const ReadBlock *block = reader->block;
    const uint16_t *entries = &reader->plan->entries.items[block->first_entry];
    const uint16_t *end = entries + block->register_entries + block->computed_entries;
    const ProfileTag *tags = profile->tags.items;
    bool has_words = data && block->span.area > AREA_DISCRETE;
    Reading *reading = profile->readings;

    device->past.replies++;
    for (; entries < end; entries++) {
        int index = *entries;
        const ProfileTag *tag = &tags[index];
        if (has_words && stands_alone(tag))
            reading->quality = layout_decode(
                &tag->layout, data + 2 * (size_t)(tag->layout.address - block->span.address),
                &reading->value, tag->text);
        else
            read_entry(reader, (size_t)index, data, reading);
        if ((size_t)index >= profile->named_count || reading->quality == QUALITY_UNKNOWN)
            continue;
        if (index == reader->watched) {
            reader->seen.quality = reading->quality;
            value_keep(&reader->seen.value, reading->value);
        } else if (index == device->jobs.writing) {
            continue; /* it may be half written */
        }
        reading++->tag = (uint32_t)index;
    }
    size_t count = (size_t)(reading - profile->readings);
    if (count > 0 && device->observer.readings)
        device->observer.readings(device->observer.context, profile->readings, count);
}

void report_forget(Device *device, size_t tag)
{
    const ProfileTag *tags = device->profile->tags.items;

    for (size_t k = 0; k < tags[tag].source_count; k++)
        device->past.sources[tags[tags[tag].sources[k]].source_slot].reply = 0;
}
