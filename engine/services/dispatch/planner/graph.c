#include "graph.h"

#include <math.h>
#include <string.h>

/* Looking a mode up takes longer in a wide layer, so this bounds the time as well. */
#define MAX_WIDTH 1024

void graph_deinit(Graph *graph)
{
    free(graph->nodes.items);
    free(graph->edges.items);
    free(graph->layers.items);
    curve_deinit(&graph->edge);
    curve_deinit(&graph->lower);
    *graph = (Graph){ 0 };
}

/* Its place in the layer that is being built. */
static uint32_t find_or_add(Graph *graph, const Mode *mode)
{
    size_t first = graph->layers.items[graph->layers.count - 1];

    for (size_t i = graph->nodes.count; i-- > first;) {
        if (memcmp(&graph->nodes.items[i].mode, mode, sizeof(Mode)) == 0)
            return (uint32_t)(i - first);
    }
    *VECTOR_PUSH(graph->nodes) = (ModeNode){ .mode = *mode };
    return (uint32_t)(graph->nodes.count - 1 - first);
}

/* Takes from `freedom` what would leave the corridor. False if that leaves nothing. */
static bool narrow(Freedom *freedom, const Passage *passage, size_t layer, const Mode *mode,
                   const Corridor *corridor)
{
    Switching all = { .flexible = (uint8_t)freedom->may_run }, none = { 0 };
    Mode on = timetable_next(passage->timetable, passage->first + layer, mode, &all);
    Mode off = timetable_next(passage->timetable, passage->first + layer, mode, &none);

    for (size_t k = 0; k < passage->timetable->plant->flexible_count; k++) {
        int32_t guide = corridor->modes[layer].loads[k].left;
        if (abs(on.loads[k].left - guide) > corridor->radius[k])
            freedom->may_run &= ~(1U << k);
        if (abs(off.loads[k].left - guide) > corridor->radius[k])
            freedom->must_run |= 1U << k;
    }
    return (freedom->must_run & ~freedom->may_run) == 0;
}

static void add_edge(Graph *graph, const Passage *passage, size_t layer, const Mode *mode,
                     Switching switching)
{
    Mode next = timetable_next(passage->timetable, passage->first + layer, mode, &switching);

    if (!switching.fills || next.due != mode->due)
        *VECTOR_PUSH(graph->edges) = (Edge){ switching, find_or_add(graph, &next) };
}

/* Of equally cheap edges the first is taken: loads run early, and the generator late. */
static void add_edges(Graph *graph, const Passage *passage, size_t layer, const Mode *mode,
                      Freedom freedom)
{
    unsigned free_loads = freedom.may_run & ~freedom.must_run;

    for (int on = !freedom.may_stop; on <= plant_is_island(graph->plant); on++) {
        for (unsigned some = free_loads;; some = (some - 1) & free_loads) {
            for (int fills = mode->due != 0; fills >= 0; fills--)
                add_edge(graph, passage, layer, mode,
                         (Switching){ .flexible = (uint8_t)(some | freedom.must_run),
                                      .generator = on,
                                      .fills = fills });
            if (some == 0)
                break;
        }
    }
}

bool graph_build(Graph *graph, const Passage *passage, const Corridor *corridor, size_t max_edges)
{
    graph->plant = passage->timetable->plant;
    graph->nodes.count = graph->edges.count = graph->layers.count = 0;
    graph->width = passage->root_count;
    *VECTOR_PUSH(graph->layers) = 0;
    for (size_t i = 0; i < passage->root_count; i++)
        find_or_add(graph, &passage->roots[i]);
    for (size_t layer = 0, node = 0; layer < passage->count; layer++) {
        size_t end = *VECTOR_PUSH(graph->layers) = graph->nodes.count;
        for (; node < end; node++) {
            Mode mode = graph->nodes.items[node].mode;
            Freedom freedom = timetable_freedom(passage->timetable, passage->first + layer, &mode);
            size_t first = graph->edges.count;
            if (!corridor || narrow(&freedom, passage, layer, &mode, corridor))
                add_edges(graph, passage, layer, &mode, freedom);
            graph->nodes.items[node].first_edge = (uint32_t)first;
            graph->nodes.items[node].edge_count = (uint32_t)(graph->edges.count - first);
            graph->width = MAX_OF(graph->width, graph->nodes.count - end);
            if (graph->edges.count > max_edges || (corridor && graph->width > MAX_WIDTH))
                return false;
        }
    }
    *VECTOR_PUSH(graph->layers) = graph->nodes.count;
    return true;
}

static Slot with_loads(const Graph *graph, Slot slot, Switching switching)
{
    slot.load_kw += switching.flexible ? plant_flexible_kw(graph->plant, switching.flexible) : 0;
    return slot;
}

static double switching_cost(const Graph *graph, Switching switching)
{
    return switching.fine + (switching.starts ? graph->plant->generator.fuel_start : 0);
}

static void edge_step_back(Graph *graph, PlanningStep *step, Switching switching, const Slot *slot,
                           const Curve *after, Curve *before)
{
    Slot loaded = with_loads(graph, *slot, switching);

    if (!plant_is_island(graph->plant)) {
        planning_step_back(step, &loaded, after, before);
        return;
    }
    if (switching.fills && step->high_kwh > step->low_kwh) {
        Point shortfall[] = { { step->low_kwh, step->high_kwh - step->low_kwh },
                              { step->high_kwh, 0 } };
        curve_sum(after, &(Curve){ shortfall, 2, 2 }, step->grid_fine, before);
        after = before;
    }
    island_step_back(step, &loaded, switching.generator, after, before);
    curve_raise(before, switching_cost(graph, switching));
}

void graph_step_back(Graph *graph, PlanningStep *step, const ModeNode *node, const Slot *slot,
                     const Curve *after, Curve *before)
{
    const Edge *edge = &graph->edges.items[node->first_edge];

    before->count = 0;
    for (const Edge *end = edge + node->edge_count; edge < end; edge++) {
        bool first = before->count == 0;
        if (after[edge->to].count == 0)
            continue;
        edge_step_back(graph, step, edge->switching, slot, &after[edge->to],
                       first ? before : &graph->edge);
        if (first)
            continue;
        curve_envelope(before, &graph->edge, &graph->lower);
        curve_swap(before, &graph->lower);
    }
    planning_step_simplify(step, before);
}

void move_set_switching(Move *move, const Plant *plant, const Slot *slot, Switching switching)
{
    move->slot = *slot;
    move->flexible = switching.flexible;
    move->flexible_kw = plant_flexible_kw(plant, switching.flexible);
    move->started = switching.starts;
    move->cost += switching.starts ? plant->generator.fuel_start : 0;
}

bool move_fills(const PlanningStep *step, const Move *move)
{
    return storage_kwh(&step->storage, move->soc) > step->high_kwh - SLACK_KWH;
}

/* Its total is infinite if the edge cannot be taken from this SOC. */
static Outcome take_edge(const Graph *graph, PlanningStep *step, Switching switching,
                         const Slot *slot, double soc, const Curve *after)
{
    Slot loaded = with_loads(graph, *slot, switching);

    if (!plant_is_island(graph->plant))
        return planning_step_choose(step, &loaded, soc, after);
    Outcome outcome = island_step_take(step, &loaded, soc, switching.generator, after);
    outcome.fines = switching.fine;
    outcome.total += switching_cost(graph, switching);
    if ((switching.fills && !move_fills(step, &outcome.move)) ||
        (!switching.generator && island_needs_generator(step, &loaded, soc)))
        outcome.total = INFINITY;
    return outcome;
}

Outcome graph_choose(const Graph *graph, PlanningStep *step, const ModeNode *node, const Slot *slot,
                     double soc, const Curve *after, uint32_t *to)
{
    const Edge *edge = &graph->edges.items[node->first_edge];
    Outcome best = { .total = INFINITY };

    for (const Edge *end = edge + node->edge_count; edge < end; edge++) {
        if (after[edge->to].count == 0)
            continue;
        Outcome outcome = take_edge(graph, step, edge->switching, slot, soc, &after[edge->to]);
        if (outcome.total < best.total - 4 * planning_step_tie(step)) {
            move_set_switching(&outcome.move, graph->plant, slot, edge->switching);
            best = outcome;
            *to = edge->to;
        }
    }
    return best;
}
