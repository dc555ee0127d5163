/* Registers to values and back. */
#include "wattloop/profile/registers.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "wattloop/base/text.h"

const char *const area_names[] = { "coil", "discrete", "holding", "input", NULL };
const char *const register_type_names[] = { "u8",  "s8",  "u16", "s16", "u32",  "s32", "u64",
                                            "s64", "f32", "f64", "f16", "text", NULL };

static const uint8_t type_bits[] = { 8, 8, 16, 16, 32, 32, 64, 64, 32, 64, 16, 0 };

#define HALF_MAX 65504.0
/* SunSpec's range. Its "not implemented" lies outside. */
#define MAX_FACTOR 10

/* The powers of ten that a double holds exactly. */
static const double tens[] = { 1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                               1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                               1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22 };

Scale scale_from(double scale, double offset)
{
    for (size_t i = 0; i <= 12; i++) {
        Scale whole = { round(scale * tens[i]), round(offset * tens[i]), tens[i] };
        if (whole.factor / tens[i] == scale && whole.offset / tens[i] == offset)
            return whole;
    }
    return (Scale){ scale, offset, 1 };
}

static bool is_scaled(const Scale *scale)
{
    return scale->factor != 1 || scale->offset != 0 || scale->divisor != 1;
}

static bool is_float(const Layout *layout)
{
    return layout->type >= TYPE_F32 && layout->type <= TYPE_F16;
}

static bool is_signed(const Layout *layout)
{
    return layout->type <= TYPE_S64 && layout->type % 2 == 1;
}

Layout layout_plain(Area area, uint16_t address, RegisterType type, uint16_t count)
{
    unsigned bits = type_bits[type];

    return (Layout){ .area = area,
                     .address = address,
                     .count = bits ? (bits + 15) / 16 : count,
                     .type = type,
                     .flag = area <= AREA_DISCRETE,
                     .mask = area <= AREA_DISCRETE ? 1 : UINT64_MAX >> (bits ? 64 - bits : 0),
                     .scale = { 1, 0, 1 },
                     .least = -INFINITY,
                     .most = INFINITY };
}

TagKind layout_kind(const Layout *layout)
{
    if (layout->flag)
        return TAG_BOOLEAN;
    return layout->choices || layout->type == TYPE_TEXT ? TAG_TEXT : TAG_NUMBER;
}

/* Where byte `index`, counted from the most significant, is on the wire. */
static size_t wire_index(const Layout *layout, size_t index)
{
    size_t word = layout->swap_words ? layout->count - 1U - index / 2 : index / 2;

    return 2 * word + ((index & 1) ^ layout->swap_bytes);
}

static uint64_t load(const Layout *layout, const uint8_t *bytes)
{
    uint64_t bits = 0;

    if (layout->count == 1 && !layout->swap_bytes)
        return (uint64_t)bytes[0] << 8 | bytes[1];
    for (size_t i = 0; i < 2 * (size_t)layout->count; i++)
        bits = bits << 8 | bytes[wire_index(layout, i)];
    return bits;
}

static void store(const Layout *layout, uint64_t bits, uint8_t *bytes)
{
    for (size_t i = 2 * (size_t)layout->count; i-- > 0; bits >>= 8)
        bytes[wire_index(layout, i)] = (uint8_t)bits;
}

void layout_bits(const Layout *layout, uint8_t *bytes)
{
    if (layout->type == TYPE_TEXT)
        memset(bytes, 0xFF, 2 * (size_t)layout->count);
    else
        store(layout, layout->mask, bytes);
}

/* The mask, moved down to bit 0. */
static uint64_t field_ones(const Layout *layout)
{
    return layout->mask >> __builtin_ctzll(layout->mask);
}

static void raw_span(const Layout *layout, double *least, double *most)
{
    uint64_t ones = field_ones(layout), half = ones >> 1;

    if (is_float(layout)) {
        *most = layout->type == TYPE_F32 ? FLT_MAX : layout->type == TYPE_F16 ? HALF_MAX : DBL_MAX;
        *least = -*most;
    } else {
        *most = (double)(is_signed(layout) ? half : ones);
        *least = is_signed(layout) ? -(double)half - 1 : 0;
    }
}

void layout_span(const Layout *layout, double *least, double *most)
{
    double low, high;

    raw_span(layout, &low, &high);
    *least = fmin(scale_apply(&layout->scale, low), scale_apply(&layout->scale, high));
    *most = fmax(scale_apply(&layout->scale, low), scale_apply(&layout->scale, high));
}

/* The shortest decimal that gives this float, so that 230.1 does not read 230.100006103516. */
static double widen(float single)
{
    double exact = single;

    if (!isnormal(single))
        return exact;
    int leading = (int)floor(log10(fabs(exact)));
    for (int places = 5 - leading; places <= 8 - leading && abs(places) <= 22; places++) {
        double ten = tens[abs(places)];
        double decimal = places < 0 ? round(exact / ten) * ten : round(exact * ten) / ten;
        if (fabs(decimal) <= FLT_MAX && (float)decimal == single)
            return decimal;
    }
    return exact;
}

/* IEEE 754 binary16: a sign, five bits of exponent and ten of fraction. */
static double half_to_double(unsigned bits)
{
    int exponent = (int)(bits >> 10 & 0x1F), fraction = (int)(bits & 0x3FF);
    double size = exponent == 0x1F ? NAN
                  : exponent       ? ldexp(fraction + 0x400, exponent - 25)
                                   : ldexp(fraction, -24);

    return bits & 0x8000 ? -size : size;
}

static unsigned half_from_double(double number)
{
    int exponent = fabs(number) < 0x1p-14 ? -14 : ilogb(number);

    /* The leading bit, and a fraction that rounds up to it, carry into the exponent. */
    return (signbit(number) ? 0x8000U : 0) + ((unsigned)(exponent + 14) << 10) +
           (unsigned)rint(ldexp(fabs(number), 10 - exponent));
}

static Value raw_value(const Layout *layout, uint64_t bits)
{
    if (layout->type == TYPE_F32) {
        float single;
        memcpy(&single, &(uint32_t){ (uint32_t)bits }, sizeof(single));
        return VALUE_OF_REAL(widen(single));
    }
    if (layout->type >= TYPE_F64) {
        double real;
        memcpy(&real, &bits, sizeof(real));
        return VALUE_OF_REAL(layout->type == TYPE_F16 ? half_to_double((unsigned)bits) : real);
    }
    uint64_t ones = field_ones(layout);
    uint64_t field = (bits & layout->mask) >> __builtin_ctzll(layout->mask);
    if (is_signed(layout))
        return VALUE_OF_INTEGER((int64_t)(field > ones >> 1 ? field | ~ones : field));
    return field > INT64_MAX ? VALUE_OF_REAL((double)field) : VALUE_OF_INTEGER((int64_t)field);
}

/* Ends at the first NUL after the text has begun. Control bytes and outer spaces are dropped. */
static Value decode_text(const Layout *layout, const uint8_t *bytes, ValueText *text)
{
    char kept[2 * MAX_READ_REGISTERS + 1];
    size_t length = 0;

    for (size_t i = 0; i < 2 * (size_t)layout->count; i++) {
        uint8_t byte = bytes[wire_index(layout, i)];
        if (byte == 0 && length > 0)
            break;
        if (byte >= ' ' && byte != 0x7F && byte != 0xFF && (byte != ' ' || length > 0))
            kept[length++] = (char)byte;
    }
    while (length > 0 && kept[length - 1] == ' ')
        length--;
    kept[length] = '\0';
    text_copy(text->text, sizeof(text->text), kept);
    return VALUE_OF_TEXT(text->text);
}

static Value decode_choice(const Layout *layout, Value code, ValueText *text)
{
    for (size_t i = 0; layout->choices[i]; i++)
        if (value_equal(code, VALUE_OF_INTEGER(layout->codes[i])))
            return VALUE_OF_TEXT(layout->choices[i]);
    snprintf(text->text, sizeof(text->text), "unknown_%s", value_text(code).text);
    return VALUE_OF_TEXT(text->text);
}

static inline Quality decode_number(const Layout *layout, Value raw, double number, Value *value)
{
    if (is_scaled(&layout->scale)) {
        number = scale_apply(&layout->scale, number);
        bool whole = raw.type == VALUE_INTEGER && layout->scale.divisor == 1 &&
                     fabs(number) < 0x1p53 && number == (double)(int64_t)number;
        raw = whole ? VALUE_OF_INTEGER((int64_t)number) : VALUE_OF_REAL(number);
    }
    bool good = isfinite(number) && number >= layout->least && number <= layout->most;
    *value = good ? raw : VALUE_NONE;
    return good ? QUALITY_GOOD : QUALITY_INVALID;
}

int layout_factor(const Layout *layout, const uint8_t *bytes)
{
    return (int16_t)(bytes[layout->swap_bytes] << 8 | bytes[!layout->swap_bytes]);
}

bool layout_apply_factor(Layout *layout, int factor)
{
    if (abs(factor) > MAX_FACTOR)
        return false;
    if (factor >= 0) {
        layout->scale.factor *= tens[factor];
    } else {
        layout->scale.offset *= tens[-factor];
        layout->scale.divisor *= tens[-factor];
    }
    return true;
}

OUT_OF_LINE static Quality decode_any(const Layout *layout, const uint8_t *bytes, Value *value,
                                      ValueText *text)
{
    if (layout->type == TYPE_TEXT) {
        *value = decode_text(layout, bytes, text);
        return QUALITY_GOOD;
    }
    Value raw = raw_value(layout, load(layout, bytes));
    double number = raw.type == VALUE_INTEGER ? (double)raw.integer : raw.real;

    *value = VALUE_NONE;
    for (size_t i = 0; i < layout->sentinel_count; i++)
        if (number == layout->sentinels[i])
            return QUALITY_INVALID;
    if (layout->flag)
        *value = VALUE_OF_BOOLEAN((number != 0) != layout->inverted);
    else if (layout->choices)
        *value = decode_choice(layout, raw, text);
    else
        return decode_number(layout, raw, number, value);
    return QUALITY_GOOD;
}

/* Most of what devices have is a number in one whole register, which takes the short way. */
Quality layout_decode(const Layout *layout, const uint8_t *bytes, Value *value, ValueText *text)
{
    if ((layout->type != TYPE_U16 && layout->type != TYPE_S16) || layout->mask != UINT16_MAX ||
        layout->swap_bytes || layout->flag || layout->choices || layout->sentinel_count)
        return decode_any(layout, bytes, value, text);
    int word = bytes[0] << 8 | bytes[1], raw = layout->type == TYPE_S16 ? (int16_t)word : word;
    return decode_number(layout, VALUE_OF_INTEGER(raw), raw, value);
}

static bool encode_text(const Layout *layout, const char *text, uint8_t *bytes, Error *error)
{
    size_t length = strlen(text), room = 2 * (size_t)layout->count;

    if (length > room)
        return error_set(error, "takes at most %zu bytes of text, not %zu", room, length);
    for (size_t i = 0; i < room; i++)
        bytes[wire_index(layout, i)] = i < length ? (uint8_t)text[i] : 0;
    return true;
}

static bool encode_choice(const Layout *layout, const char *name, uint64_t *field, Error *error)
{
    int choice = text_index(layout->choices, name);

    if (choice < 0)
        return error_set(error, "cannot be \"%s\"%s", name,
                         suggestion_from(name, layout->choices).text);
    *field = (uint64_t)layout->codes[choice];
    return true;
}

static uint64_t float_bits(const Layout *layout, double raw)
{
    uint64_t wide;
    uint32_t narrow;

    if (layout->type == TYPE_F16)
        return half_from_double(raw);
    if (layout->type == TYPE_F64) {
        memcpy(&wide, &raw, sizeof(wide));
        return wide;
    }
    memcpy(&narrow, &(float){ (float)raw }, sizeof(narrow));
    return narrow;
}

/* Large integers must not pass through a double, which would round them. */
static bool integer_fits(const Layout *layout, int64_t integer)
{
    uint64_t ones = field_ones(layout);

    if (is_signed(layout))
        return (uint64_t)(integer < 0 ? ~integer : integer) <= ones >> 1;
    return integer >= 0 && (uint64_t)integer <= ones;
}

static bool encode_number(const Layout *layout, Value value, uint64_t *field, Error *error)
{
    const Scale *scale = &layout->scale;
    double raw = (value_number(value) * scale->divisor - scale->offset) / scale->factor;
    double least, most;

    raw_span(layout, &least, &most);
    if (is_float(layout)) {
        if (fabs(raw) <= most) {
            *field = float_bits(layout, raw);
            return true;
        }
    } else if (value.type == VALUE_INTEGER && !is_scaled(scale)) {
        *field = (uint64_t)value.integer;
        if (integer_fits(layout, value.integer))
            return true;
    } else if (round(raw) >= least && round(raw) < most + 1) {
        *field = raw < 0 ? (uint64_t)(int64_t)round(raw) : (uint64_t)round(raw);
        return true;
    }
    layout_span(layout, &least, &most);
    return error_set(error, "must be from %.15g to %.15g, not %s", least, most,
                     value_text(value).text);
}

bool layout_encode(const Layout *layout, Value value, uint8_t *bytes, Error *error)
{
    static const char *const wanted[] = { "a number", "true or false", "text" };
    TagKind kind = layout_kind(layout);
    uint64_t field = 0;

    if (kind == TAG_NUMBER ? !value_is_number(value)
                           : value.type != (kind == TAG_TEXT ? VALUE_TEXT : VALUE_BOOLEAN))
        return layout->choices ? encode_choice(layout, value_text(value).text, &field, error) &&
                                     error_set(error, "takes text")
                               : error_set(error, "takes %s", wanted[kind]);
    if (layout->type == TYPE_TEXT)
        return encode_text(layout, value.text, bytes, error);
    if (layout->flag)
        field = value.boolean != layout->inverted;
    else if (layout->choices ? !encode_choice(layout, value.text, &field, error)
                             : !encode_number(layout, value, &field, error))
        return false;
    field = (field << __builtin_ctzll(layout->mask)) & layout->mask;
    store(layout, (load(layout, bytes) & ~layout->mask) | field, bytes);
    return true;
}
