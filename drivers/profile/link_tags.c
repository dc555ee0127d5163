/* Sorts a profile's tags, links computed ones to their sources, and checks them side by side. */
#include "profile_private.h"

#include <math.h>
#include <string.h>

#include "wattloop/base/fields.h"
#include "wattloop/base/text.h"
#include "wattloop/profile/device.h"

static int compare_places(const ProfileTag *a, const ProfileTag *b)
{
    const Layout *x = &a->layout, *y = &b->layout;

    if (x->unit != y->unit)
        return x->unit - y->unit;
    if (x->area != y->area)
        return x->area > y->area ? -1 : 1;
    if (x->address != y->address)
        return x->address - y->address;
    if (x->count != y->count)
        return y->count - x->count;
    return x->mask == y->mask ? strcmp(a->spec.name, b->spec.name) : x->mask < y->mask ? -1 : 1;
}

static int compare_drafts(const void *a, const void *b)
{
    return compare_places(&((const TagDraft *)a)->tag, &((const TagDraft *)b)->tag);
}

static int compare_indexes(const void *a, const void *b, void *tags)
{
    return compare_places((ProfileTag *)tags + *(const uint16_t *)a,
                          (ProfileTag *)tags + *(const uint16_t *)b);
}

/* A computed tag is listed where its first source is. A fault in that is reported later. */
static void place_draft(const Profile *profile, const TagDrafts *drafts, TagDraft *draft)
{
    const json_t *first = json_array_get(draft->from, 0);
    Layout layout;
    Error ignored;

    if (!json_is_string(first) && layout_read(profile, first, &layout, &ignored))
        draft->tag.layout = layout;
    for (size_t i = 0; json_is_string(first) && i < drafts->count; i++)
        if (strcmp(drafts->items[i].tag.spec.name, json_string_value(first)) == 0)
            draft->tag.layout = drafts->items[i].tag.layout;
}

void tag_drafts_sort(const Profile *profile, TagDrafts *drafts)
{
    for (size_t i = 0; i < drafts->count; i++)
        if (drafts->items[i].from)
            place_draft(profile, drafts, &drafts->items[i]);
    qsort(drafts->items, drafts->count, sizeof(TagDraft), compare_drafts);
}

static void index_names(Profile *profile)
{
    for (size_t i = 0; i < profile->named_count; i++)
        names_put(&profile->by_name, profile->tags.items[i].spec.name, &profile->tags.items[i]);
}

static bool find_source(const Profile *profile, const char *name, uint16_t *source, Error *error)
{
    int index = profile_need_tag(profile, name, error);

    if (index < 0)
        return error_prefix(error, "from: ");
    *source = (uint16_t)index;
    if (profile->tags.items[index].spec.write_only)
        return error_set(error, "from: \"%s\" is write_only", name);
    return !profile->tags.items[index].value ||
           error_set(error, "from: \"%s\" is computed too; name its registers", name);
}

static bool add_source(Profile *profile, const ProfileTag *user, const json_t *table,
                       uint16_t *source, Error *error)
{
    static const char *const keys[] = { LAYOUT_KEYS, "apart", NULL };

    *source = (uint16_t)profile->tags.count;
    ProfileTag *tag = &profile->tags.items[profile->tags.count++];
    *tag = tag_blank("");
    tag->when = user->when;
    tag->absent = user->absent;
    tag->overlaps = true;
    if (!fields_known(table, keys, error) || !layout_read(profile, table, &tag->layout, error) ||
        !field_boolean(table, "apart", &tag->apart, error))
        return error_prefix(error, "from: ");
    tag->spec.kind = layout_kind(&tag->layout);
    return true;
}

static bool link_sources(Profile *profile, ProfileTag *tag, const json_t *from, Error *error)
{
    size_t index;
    json_t *item;

    tag->source_count = json_array_size(from);
    tag->sources = profile_allocate(profile, tag->source_count, sizeof(uint16_t));
    json_array_foreach (from, index, item) {
        uint16_t *source = &tag->sources[index];
        if (json_is_string(item) ? !find_source(profile, json_string_value(item), source, error)
                                 : !add_source(profile, tag, item, source, error))
            return false;
        if (profile->tags.items[*source].source_slot < 0)
            profile->tags.items[*source].source_slot = (int)profile->source_slots++;
    }
    return true;
}

/* One that cannot be computed for want of its sources is absent too. */
static void inherit_absence(const Profile *profile, ProfileTag *tag)
{
    size_t absent = 0;

    for (size_t k = 0; k < tag->source_count; k++)
        absent += profile->tags.items[tag->sources[k]].absent;
    tag->absent |= absent > 0 && (!tag->partial || absent == tag->source_count);
}

/* Sources that can share a request are from one moment, so no read should end between them. */
static void keep_together(Profile *profile, const ProfileTag *tag)
{
    ProfileTag *first = &profile->tags.items[tag->sources[0]];
    unsigned end = 0;

    for (size_t k = 0; k < tag->source_count; k++) {
        ProfileTag *source = &profile->tags.items[tag->sources[k]];
        if (source->layout.area != first->layout.area || source->layout.unit != first->layout.unit)
            return;
        first = source->layout.address < first->layout.address ? source : first;
        end = MAX_OF(end, span_end(layout_own_span(&source->layout)));
    }
    if (end - first->layout.address <= (unsigned)profile->protocol.registers_per_read)
        first->keep_until = MAX_OF(first->keep_until, end);
}

static bool link_drafts(Profile *profile, const TagDrafts *drafts, Error *error)
{
    size_t total = drafts->count;

    for (size_t i = 0; i < drafts->count; i++)
        for (size_t k = 0; k < json_array_size(drafts->items[i].from); k++)
            total += !json_is_string(json_array_get(drafts->items[i].from, k));
    if (total > MAX_TAGS)
        return error_set(error, "more than the limit of %d tags and sources", MAX_TAGS);
    profile->tags.items = mem_array(total, sizeof(ProfileTag));
    profile->tags.count = profile->named_count = drafts->count;
    for (size_t i = 0; i < drafts->count; i++)
        profile->tags.items[i] = drafts->items[i].tag;
    index_names(profile);
    for (size_t i = 0; i < drafts->count; i++) {
        ProfileTag *tag = &profile->tags.items[i];
        if (!tag->value || tag->placeless)
            continue;
        if (!link_sources(profile, tag, drafts->items[i].from, error))
            return error_within(error, "tag", tag->spec.name);
        inherit_absence(profile, tag);
        keep_together(profile, tag);
    }
    return true;
}

/* The registers that a value needs beside its own can be read, and may hold a secret. */
static void note_extent(Profile *profile, ProfileTag *tag)
{
    Layout *layout = &tag->layout;
    RegisterSpan extent = layout_extent(layout);

    *VECTOR_PUSH(profile->readable) = layout->factor_apart ? layout_factor_span(layout) : extent;
    for (size_t i = 0; i < profile->tags.count; i++) {
        const Layout *other = &profile->tags.items[i].layout;
        layout->secret |= other->secret && span_holds(extent, layout_own_span(other));
    }
    if (layout->has_factor && tag->spec.writable && tag->source_slot < 0)
        tag->source_slot = (int)profile->source_slots++;
}

static void rank_tags(Profile *profile)
{
    for (size_t i = 0; i < profile->tags.count; i++) {
        ProfileTag *tag = &profile->tags.items[i];
        if (tag_has_registers(tag) && !tag->spec.write_only)
            *VECTOR_PUSH(profile->order) = (uint16_t)i;
        if (!tag->value && (tag->layout.has_factor || tag->layout.block_count))
            note_extent(profile, tag);
        if (tag->spec.counter)
            tag->counter_slot = (int)profile->counter_slots++;
        if (tag->spec.kind == TAG_TEXT)
            tag->text = profile_allocate(profile, 1, sizeof(ValueText));
    }
    if (profile->order.count > 0)
        qsort_r(profile->order.items, profile->order.count, sizeof(uint16_t), compare_indexes,
                profile->tags.items);
    for (size_t rank = 0; rank < profile->order.count; rank++)
        profile->tags.items[profile->order.items[rank]].rank = (uint16_t)rank;
    /* One more, for report_block to read a hidden tag into. */
    profile->readings = profile_allocate(profile, profile->named_count + 1, sizeof(Reading));
}

/* `later` starts within `earlier`. */
static bool share_bits(const Layout *earlier, const Layout *later)
{
    uint8_t first[2 * MAX_READ_REGISTERS], second[2 * MAX_READ_REGISTERS];
    size_t skip = 2 * (size_t)(later->address - earlier->address);

    layout_bits(earlier, first);
    layout_bits(later, second);
    for (size_t i = 0; skip + i < 2 * (size_t)earlier->count && i < 2 * (size_t)later->count; i++)
        if (first[skip + i] & second[i])
            return true;
    return false;
}

static bool check_overlap(Profile *profile, ProfileTag *tag, Error *error)
{
    Layout *layout = &tag->layout;

    for (size_t rank = tag->rank + 1U; rank < profile->order.count; rank++) {
        ProfileTag *other = &profile->tags.items[profile->order.items[rank]];
        if (other->layout.area != layout->area || other->layout.unit != layout->unit ||
            other->layout.address >= layout->address + layout->count)
            break;
        if (other->overlaps)
            continue;
        if (share_bits(layout, &other->layout))
            return error_set(error,
                             "overlaps tag \"%s\" at %s %d (if that is meant, give one of them "
                             "overlaps = true)",
                             other->spec.name, area_names[layout->area], other->layout.address);
    }
    return true;
}

double tag_spec_kwh(const TagSpec *spec)
{
    static const double sizes[] = { 0.001, 1, 1000 };
    int unit = spec->unit ? text_index(KEYS("Wh", "kWh", "MWh"), spec->unit) : -1;

    return unit < 0 ? NAN : sizes[unit];
}

bool tag_spec_check_counts(const TagSpec *spec, const TagSpec *power, Error *error)
{
    if (!spec->counter || isnan(tag_spec_kwh(spec)))
        return error_about(error, "counts", "counts needs counter = true, in Wh, kWh or MWh");
    return (power && power->unit && text_index(KEYS("W", "kW"), power->unit) >= 0) ||
           error_about(error, "counts",
                       "counts must name a tag beside it in W or kW, such as \"power\" or "
                       "\"-power\", and \"%s\" is none",
                       spec->counts);
}

static bool check_counts(const Profile *profile, const TagSpec *spec, Error *error)
{
    int power = profile_find_tag(profile, spec->counts + (*spec->counts == '-'));

    return tag_spec_check_counts(spec, power < 0 ? NULL : &profile->tags.items[power].spec, error);
}

static bool check_tag(Profile *profile, size_t index, Error *error)
{
    ProfileTag *tag = &profile->tags.items[index];

    if (tag->spec.counts && !check_counts(profile, &tag->spec, error))
        return false;

    if (tag_has_registers(tag) && !tag->spec.write_only && !tag->overlaps &&
        !check_overlap(profile, tag, error))
        return false;
    return tag->spec.safe.type == VALUE_NIL ||
           profile_check_write(profile, index, tag->spec.safe, &tag->spec.safe, error) ||
           error_prefix(error, "safe: ");
}

bool tags_link(Profile *profile, const TagDrafts *drafts, Error *error)
{
    if (!link_drafts(profile, drafts, error))
        return false;
    rank_tags(profile);
    for (size_t i = 0; i < profile->named_count; i++)
        if (!check_tag(profile, i, error))
            return error_within(error, "tag", profile->tags.items[i].spec.name);
    return true;
}
