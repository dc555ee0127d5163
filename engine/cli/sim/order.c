#include "order.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "plant.h"
#include "wattloop/base/fields.h"
#include "wattloop/base/text.h"
#include "wattloop/profile/registers.h"

#define MAX_FAULT_TIME (366 * DAY)

typedef struct Order {
    char text[MAX_ORDER + 1];
    const NamedSim *to; /* NULL for all */
    char *subject;      /* what stands before the = */
    const char *value;  /* or NULL */
    bool unsets;        /* gives the subject back to the plant */
} Order;

char *order_trim(char *text)
{
    size_t length = strlen(text);

    while (length > 0 && isspace((unsigned char)text[length - 1]))
        text[--length] = '\0';
    return text + strspn(text, " \t");
}

static bool refuse_name(const SimSet *sims, const char *name, Error *error)
{
    VECTOR(const char *) names = { 0 };

    for (size_t i = 0; i < sims->all.count; i++)
        *VECTOR_PUSH(names) = sims->all.items[i]->name;
    *VECTOR_PUSH(names) = NULL;
    error_format(error, "", "no device \"%s\"%s", name, suggestion_from(name, names.items).text);
    free(names.items);
    return false;
}

/* "battery.soc" will do for "battery: soc". */
static bool find_addressee(const SimSet *sims, Order *order, Error *error)
{
    char *end = order->subject + strcspn(order->subject, ":."), mark = *end;

    if (!mark)
        return true;
    *end = '\0';
    bool is_area = mark == '.' && text_index(area_names, order->subject) >= 0;
    order->to = is_area ? NULL : sim_set_find(sims, order->subject);
    if (!order->to && mark == ':')
        return refuse_name(sims, order->subject, error);
    *end = mark;
    if (order->to)
        order->subject = order_trim(end + 1);
    return true;
}

static void take_unset(Order *order)
{
    if (order->value || strncmp(order->subject, "unset ", strlen("unset ")) != 0)
        return;
    order->unsets = true;
    order->subject = order_trim(order->subject + strlen("unset "));
}

static bool parse(const SimSet *sims, const char *text, Order *order, Error *error)
{
    if (strlen(text) > MAX_ORDER || !utf8_valid(text, strlen(text)))
        return error_set(error, "an order is UTF-8 text of at most %d bytes", MAX_ORDER);
    text_copy(order->text, sizeof(order->text), text);
    char *equals = strchr(order->text, '=');
    if (equals)
        *equals = '\0';
    order->to = NULL;
    order->subject = order_trim(order->text);
    order->value = equals ? order_trim(equals + 1) : NULL;
    order->unsets = false;
    take_unset(order);
    bool found = find_addressee(sims, order, error);
    take_unset(order);
    return found;
}

static bool parse_whole(const char *text, long least, long most, long *number, Error *error)
{
    char *end;

    *number = strtol(text, &end, strpbrk(text, "xX") ? 16 : 10);
    return (end != text && !*end && *number >= least && *number <= most) ||
           error_set(error, "\"%s\" is not a whole number from %ld to %ld", text, least, most);
}

static bool obey_register(Sim *sim, const char *name, const char *given, Value *value, Error *error)
{
    char area[32];
    long address, number = 0;
    uint16_t word;

    snprintf(area, sizeof(area), "%.*s", (int)strcspn(name, "."), name);
    if (!parse_whole(strchr(name, '.') + 1, 0, UINT16_MAX, &address, error))
        return false;
    if (given && !(parse_whole(given, INT16_MIN, UINT16_MAX, &number, error) &&
                   sim_set_register(sim, area, (int)address, (uint16_t)number, error)))
        return false;
    if (!sim_get_register(sim, area, (int)address, &word, error))
        return false;
    *value = VALUE_OF_INTEGER(word);
    return true;
}

/* The plant leaves alone what was set by hand. `to` is NULL if the subject is a full name. */
static bool tell_plant(const SimSet *sims, const Order *order, const NamedSim *to)
{
    char *name = mem_format("%s%s%s", to ? to->name : "", to ? "." : "", order->subject);

    if (sims->plant && (order->value || order->unsets))
        plant_hold(sims->plant, name, !order->unsets);
    free(name);
    return true;
}

static bool refuse_unaddressed(const SimSet *sims, const char *name, Error *error)
{
    const char *dot = strchr(name, '.');
    Value unused;

    for (size_t i = 0; i < sims->all.count; i++)
        if (dot || sim_get(sims->all.items[i]->sim, name, &unused, error))
            return error_set(error, "say which device is meant, as in %s: %s",
                             sims->all.items[i]->name, name);
    return error_set(error, "no device has a tag \"%s\"; the order `help` lists the orders", name);
}

/* What does not parse as a number or a flag is taken for text, so say what was given. */
static bool set_tag(Sim *sim, const Order *order, Value value, Error *error)
{
    if (sim_set(sim, order->subject, value, error))
        return true;
    if (sim_get(sim, order->subject, &(Value){ 0 }, &(Error){ 0 }) && value.type == VALUE_TEXT &&
        !strstr(error->text, value.text))
        error_reword(error, "%s, not \"%s\"%s", error->text, value.text,
                     isdigit((unsigned char)*value.text) ? "; write it as in 23.5, with no unit"
                                                         : "");
    return false;
}

static bool obey_value(const SimSet *sims, const Order *order, Value *value, Error *error)
{
    const char *name = order->subject, *dot = strchr(name, '.');

    *value = order->value ? value_parse(order->value) : VALUE_NONE;
    if (strchr(name, ' '))
        return error_set(error,
                         "that is no order; to set a tag, write TAG=VALUE, or else try `help`");
    if (!order->to && sims->plant && plant_has_value(name))
        return plant_access(sims->plant, name, value, error) && tell_plant(sims, order, NULL);
    if (!order->to && sims->other_tag && dot && !isdigit((unsigned char)dot[1]))
        return sims->other_tag(sims->context, name, value, error) && tell_plant(sims, order, NULL);
    if (!order->to && sims->all.count != 1)
        return refuse_unaddressed(sims, name, error);
    const NamedSim *to = order->to ? order->to : sims->all.items[0];
    if (dot)
        return obey_register(to->sim, name, order->value, value, error);
    return (!order->value || set_tag(to->sim, order, *value, error)) &&
           sim_get(to->sim, name, value, error) && tell_plant(sims, order, to);
}

/* The fault that the order starts with, or -1. */
static int fault_named(const Order *order)
{
    char word[16];

    snprintf(word, sizeof(word), "%.*s", (int)strcspn(order->subject, " \t"), order->subject);
    return order->value ? -1 : text_index(sim_fault_names, word);
}

/* What follows the fault's name. "for" may be left out. */
static bool parse_fault(char *words, SimFaultKind kind, SimFault *fault, Error *error)
{
    static const char *const keys[] = { "for", "after", "every", "by", NULL };
    Duration *times[] = { &fault->length, &fault->after, &fault->every, &fault->delay };
    char *rest;

    *fault = (SimFault){ .length = NEVER };
    strtok_r(words, " \t", &rest);
    for (const char *word; (word = strtok_r(NULL, " \t", &rest));) {
        int key = isdigit((unsigned char)*word) ? 0 : text_index(keys, word);
        if (key < 0)
            return error_set(error, "a fault takes no \"%s\"%s", word,
                             suggestion_from(word, keys).text);
        const char *time = isdigit((unsigned char)*word) ? word : strtok_r(NULL, " \t", &rest);
        if (!time || !duration_parse(time, times[key]) || *times[key] <= 0 ||
            *times[key] > MAX_FAULT_TIME)
            return error_set(error, "\"%s\" needs a time of up to a year, such as 500ms, 5s or 2m",
                             keys[key]);
    }
    if (fault->delay && kind != SIM_LATE)
        return error_set(error, "only \"late\" takes \"by\"");
    return !fault->every || fault->length < fault->every ||
           error_set(error, "\"every\" needs a shorter \"for\", as in: busy for 2s every 1m");
}

static bool is_addressed(const Order *order, const NamedSim *named)
{
    return !order->to || order->to == named;
}

static bool obey_fault(const SimSet *sims, const Order *order, Error *error)
{
    SimFaultKind kind = (SimFaultKind)fault_named(order);
    char words[MAX_ORDER + 1];
    SimFault fault;

    text_copy(words, sizeof(words), order->subject);
    if (!parse_fault(words, kind, &fault, error))
        return false;
    for (size_t i = 0; i < sims->all.count; i++)
        if (is_addressed(order, sims->all.items[i]))
            sim_misbehave(sims->all.items[i]->sim, kind, fault);
    return true;
}

/* Gives what to print, or NULL if this is no such order. */
static const char *obey_word(const SimSet *sims, const Order *order)
{
    int word = order->value ? -1 : text_index(KEYS("reboot", "answer"), order->subject);

    for (size_t i = 0; word >= 0 && i < sims->all.count; i++) {
        const NamedSim *named = sims->all.items[i];
        if (word == 0 && is_addressed(order, named))
            sim_reboot(named->sim);
        for (SimFaultKind kind = 0;
             word == 1 && is_addressed(order, named) && kind < SIM_FAULT_KINDS; kind++)
            sim_misbehave(named->sim, kind, (SimFault){ 0 });
    }
    return word < 0 ? NULL : word == 0 ? "rebooted" : "answering";
}

bool order_obey(SimSet *sims, const char *text, bool quietly, Error *error)
{
    Order order;
    Value value = VALUE_NONE;

    if (!parse(sims, text, &order, error))
        return false;
    bool is_fault = fault_named(&order) >= 0;
    const char *done = is_fault ? order.subject : obey_word(sims, &order);
    if (is_fault ? !obey_fault(sims, &order, error)
                 : !done && !obey_value(sims, &order, &value, error))
        return false;
    if (quietly)
        return true;
    if (order.to)
        printf("%s: ", order.to->name);
    if (done)
        puts(done);
    else if (order.unsets)
        printf("%s is left to the simulation\n", order.subject);
    else
        printf("%s = %s%s\n", order.subject, value_text(value).text,
               order.value && value.type == VALUE_NIL ? ", since its driver finds that invalid"
                                                      : "");
    fflush(stdout);
    return true;
}

bool order_misbehave(SimSet *sims, const char *text, Error *error)
{
    Order order;

    if (!parse(sims, text, &order, error))
        return false;
    if (fault_named(&order) >= 0)
        return obey_fault(sims, &order, error);
    order.subject[strcspn(order.subject, " \t")] = '\0';
    return error_set(error, "no fault \"%s\"%s", order.subject,
                     suggestion_from(order.subject, sim_fault_names).text);
}
