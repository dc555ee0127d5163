/* What one device is known to have: where its tags are, which can be read, and their limits. */
#include "device_private.h"

#include <math.h>

void device_replan(Device *device)
{
    for (size_t role = 0; role < PLAN_COUNT; role++) {
        plan_release(device->profile, device->map.plans[role]);
        device->map.plans[role] = NULL;
    }
    plan_release(device->profile, device->map.last_single);
    device->map.last_single = NULL;
    device->map.version++;
}

ReadPlan *device_plan(Device *device, PlanRole role)
{
    if (!device->map.plans[role])
        plan_polling(device->profile, device->map.marks, device->map.plans);
    return device->map.plans[role];
}

/* Kept, since a regulator writes one tag again and again, and each write is read back. */
ReadPlan *device_plan_for_tag(Device *device, size_t tag)
{
    DeviceMap *map = &device->map;

    if (map->last_single && map->last_single_tag == tag)
        return map->last_single;
    bool *chosen = mem_array(device->profile->named_count, sizeof(bool));
    chosen[tag] = true;
    plan_release(device->profile, map->last_single);
    map->last_single = plan_new(device->profile, map->marks, chosen);
    map->last_single_tag = tag;
    free(chosen);
    return map->last_single;
}

void device_clear_marks(Device *device, TagMarks marks)
{
    bool changed = false;

    for (size_t i = 0; i < device->profile->tags.count; i++) {
        changed |= (device->map.marks[i] & marks) != 0;
        device->map.marks[i] &= ~marks;
    }
    if (changed)
        device_replan(device);
}

void device_use_profile(Device *device, Profile *profile)
{
    Profile *old = device->profile;
    TagMarks *marks = profile ? marks_new(profile) : NULL;

    device_replan(device);
    for (size_t i = 0; old && marks && i < old->named_count; i++)
        marks[i] |= device->map.marks[i] & MARK_WANTED;
    for (size_t i = 0; old && i < old->source_slots; i++)
        value_keep(&device->past.sources[i].value, VALUE_NONE);
    free(device->past.sources);
    free(device->map.marks);
    profile_release(old);
    device->profile = profile;
    device->map.marks = marks;
    device->map.known_good.count = 0;
    device->past.sources = profile && profile->source_slots > 0
                               ? mem_array(profile->source_slots, sizeof(SourceReading))
                               : NULL;
}

bool device_has_tag(const Device *device, size_t tag)
{
    return !(device->map.marks[tag] & MARK_ABSENT);
}

void device_seed_counter(Device *device, size_t tag, double value)
{
    int slot = device->profile->tags.items[tag].counter_slot;

    if (slot >= 0)
        counter_seed(&device->past.counters[slot], value);
}

/* As the registers will hold it, by the scale factor that was last read. */
static Value round_to_factor(const Device *device, const ProfileTag *tag, Value value)
{
    const SourceReading *last = &device->past.sources[tag->source_slot];
    Layout layout = tag->layout;
    uint8_t bytes[8] = { 0 };
    Value exact;
    Error error;

    if (last->value.type != VALUE_NIL && layout_apply_factor(&layout, last->factor) &&
        layout_encode(&layout, value, bytes, &error) &&
        layout_decode(&layout, bytes, &exact, NULL) == QUALITY_GOOD)
        return exact;
    return value;
}

Value device_fit(const Device *device, size_t tag, Value value)
{
    const Profile *profile = device->profile;
    const ProfileTag *own = &profile->tags.items[tag];
    Value exact;
    Error error;

    if ((profile == device->config.profile && !own->layout.has_factor) || !value_is_number(value))
        return value;
    double number = fmin(fmax(value_number(value), own->spec.min), own->spec.max);
    /* The nearest step may lie beyond the limit. */
    double inwards = number - copysign(own->step / 2, number);

    if (!profile_check_write(profile, tag, VALUE_OF_REAL(number), &exact, &error) &&
        !profile_check_write(profile, tag, VALUE_OF_REAL(inwards), &exact, &error))
        return value;
    return own->layout.has_factor && !own->value ? round_to_factor(device, own, exact) : exact;
}
