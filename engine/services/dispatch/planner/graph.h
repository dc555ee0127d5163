/*
 * The modes that can follow each other, in a layer for each boundary between slots. Each node has a
 * future of its own, so a step back is exact in the switches as well as in the stored energy.
 */
#pragma once

#include "step.h"
#include "timetable.h"

typedef struct Edge {
    Switching switching;
    uint32_t to; /* counted from the start of the next layer */
} Edge;

typedef struct ModeNode {
    Mode mode;
    uint32_t first_edge, edge_count;
} ModeNode;

typedef struct Graph {
    const Plant *plant;
    VECTOR(ModeNode) nodes;
    VECTOR(Edge) edges;
    VECTOR(size_t) layers; /* the first node of each, and then the number of nodes */
    size_t width;          /* of the widest layer */
    Curve edge, lower;     /* working space */
} Graph;

/* Keeps each load's progress within `radius` seconds of that in `modes`, which are after each slot.
 */
typedef struct Corridor {
    const Mode *modes;
    int32_t radius[MAX_FLEXIBLE];
} Corridor;

/* The slots of a timetable that a graph is for, and the modes that it starts from. */
typedef struct Passage {
    const Timetable *timetable;
    size_t first, count;
    const Mode *roots;
    size_t root_count;
} Passage;

/* `corridor` may be NULL. False if it would have more edges than `max_edges`. Reuses its memory. */
bool graph_build(Graph *graph, const Passage *passage, const Corridor *corridor, size_t max_edges);
void graph_deinit(Graph *graph);

static inline size_t graph_layer_size(const Graph *graph, size_t layer)
{
    return graph->layers.items[layer + 1] - graph->layers.items[layer];
}

static inline const ModeNode *graph_node(const Graph *graph, size_t layer, size_t index)
{
    return &graph->nodes.items[graph->layers.items[layer] + index];
}

/* The future of a node, from those of the next layer. It is empty for a dead end. */
void graph_step_back(Graph *graph, PlanningStep *step, const ModeNode *node, const Slot *slot,
                     const Curve *after, Curve *before);
/* The cheapest way on from a node that is no dead end. */
Outcome graph_choose(const Graph *graph, PlanningStep *step, const ModeNode *node, const Slot *slot,
                     double soc, const Curve *after, uint32_t *to);
/* Puts what was switched into a move that was worked out with the flexible loads as load. */
void move_set_switching(Move *move, const Plant *plant, const Slot *slot, Switching switching);
bool move_fills(const PlanningStep *step, const Move *move);
