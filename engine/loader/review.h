/*
 * Reads the owner's functions without running them, so that it sees every branch. It starts at each
 * task, with the values that loading has left in its variables, and follows calls. What depends on
 * a reading is a Guess. It warns only where no value that a guess allows would do.
 *
 * A branch that the site's own constants may rule out, such as `if options.max then`, is read in
 * doubt: variables from outside it count as unknown there. So are functions that no task was seen
 * to call.
 *
 * All of it runs in one protected call, which a spent budget ends, so it keeps its state in Lua.
 */
#pragma once

#include "guess.h"
#include "loader.h"
#include "wattloop/rules/load_check.h"

#define MAX_REVIEW_DEPTH 200

/* Tables at fixed places on the Lua stack. */
enum {
    AT_GLOBALS = 1,
    AT_FUNCTIONS,  /* "FILE:FIRST:LAST" to a guess, or to false if several stand there */
    AT_SIGNATURES, /* by C function */
    AT_CHANGED,    /* names of globals and fields that a function assigns to */
    AT_FILLED,     /* tables that a function may store into, and the names of such */
    AT_DEFINED,    /* globals that are assigned to anywhere, or are allowed to be absent */
    AT_READ,       /* globals that are read anywhere */
    AT_RETAINED,   /* names in `retain` that are given a first value somewhere */
    AT_TAGS,       /* what each tag reads as, by its index */
    AT_BLOCKS,     /* the calls that the task makes outside any branch, by form and name */
    AT_ALARMS,     /* the names that `alarm` is given */
    REVIEW_TABLES = AT_ALARMS,
};

/* A frame holds its variables, its function, and the frame or the running function around that. */
enum { FRAME_FUNCTION = 1, FRAME_OUTER };

typedef struct Warning {
    size_t file, order;
    int line;
    const Node *unless_fitted;
    const char *task; /* its name, or NULL */
    char *text;
} Warning;

/* A call of one of the owner's functions. */
typedef struct Activation {
    struct Activation *caller;
    Node *function;
    size_t file;
    int frame, result;      /* on the Lua stack */
    const char *doubt_from; /* variables that are declared before this are unknown, in doubt */
    int branches, loops;    /* that are open: of those that hang on a reading, and of any kind */
    bool returned, many_results;
    bool guarded; /* which result it gives may hang on the site's constants */
} Activation;

typedef struct Review {
    Loader *loader;
    Site *site;
    lua_State *lua;
    VECTOR(Tree) trees; /* by source */
    VECTOR(Warning) warnings;
    Error *failure;          /* why the site did not load, or NULL */
    const TaskOutline *task; /* NULL in a function that no task was seen to call */
    Activation *call;
    int depth, conditions;
    long steps;
    bool doubt;
    bool stores_by_key;  /* some function does t[k] = v, so any table may gain a field */
    bool reaches_global; /* through _G */
    bool retains_by_key; /* or hands `retain` on */
    bool has_metatables;
    bool chose;        /* in this task a constant has decided an `and` or an `or` */
    bool any_alarm;    /* some alarm's name is not known */
    bool many_results; /* the call that was read last may give more than one value */
} Review;

/* For "%s": an expression as it is written, cut short. */
typedef struct Quote {
    char text[64];
} Quote;

/* review.c */
Quote quote(const Node *node);
/* Once for a node. NULL if it had one. */
Warning *review_warn(Review *review, Node *node, const char *format, ...) PRINTF_LIKE(3, 4);
/* Ends the review when it has had its share. */
void review_spend(Review *review, long steps);
bool review_has(const Review *review, int table, Token name);
void review_add(const Review *review, int table, Token name);
/* Pushes the guess for a function of the running site, or nil. `key` is "run" or the like. */
void review_find_function(Review *review, int closure, const char *key);

/* review_text.c: what shows in the text alone. */
bool is_operation(const Node *node, const char *operators);
void review_text(Review *review, const Tree *tree);
/* NAME, if the statement is `retain.NAME = retain.NAME + ...` or the like; else NULL. */
const Node *retained_from_itself(const Node *statement);
/* Warns if two of the list look like one number with a comma. */
bool review_comma(Review *review, Node *list);

/* review_names.c. Those that read push one value. `tested` allows an optional global. */
void review_name(Review *review, Node *node, bool tested);
void review_index(Review *review, Node *node);
/* A `key = value` outside any function. Pushes nothing. */
void review_setting(Review *review, Node *field);
/* Replaces a table and a key, on top of the stack, with what it holds there. */
void review_field(Review *review, Node *node);
/* Takes the value on top of the stack. */
void review_assign(Review *review, Node *target);
/* A table whose fields are all known. */
bool review_is_plain_table(const Review *review, int index);
/* If the value is a table, its fields are unknown from now on. */
void review_may_fill(const Review *review, int index);
/*
 * NO_TAG, with a warning, if the site has none of that name. One that `is_meant`, and not only
 * tried among others, must be fitted too.
 */
TagId review_find_tag(Review *review, Node *node, const char *name, bool is_meant);
/* Whether it is one of these globals. */
bool is_global(const Node *node, const char *names);
/* Whether it is written tags.DEVICE.name. */
bool is_spelt_tag(const Node *node);

/* review_values.c */
typedef enum { TRUTH_NEVER, TRUTH_ALWAYS, TRUTH_LIVE, TRUTH_OPAQUE } Truth;

static inline Truth truth_negated(Truth truth)
{
    return truth == TRUTH_NEVER ? TRUTH_ALWAYS : truth == TRUTH_ALWAYS ? TRUTH_NEVER : truth;
}

void review_value(Review *review, Node *node);
/* Pushes each value, and gives whether the last may bring more. */
bool review_values(Review *review, Node *list);
Truth review_condition(Review *review, Node *node);

/* review_flow.c */
/* What `review_branch_end` puts back. */
typedef struct Branch {
    bool doubt;
    const char *doubt_from;
    int branches, conditions;
} Branch;

/* Begins what runs only if something with that truth, which ends at `from`, is true. */
Branch review_branch(Review *review, Truth truth, const char *from);
void review_branch_end(Review *review, Branch branch);
/* Replaces an owner's function at `base`, and its arguments, with its result. */
void review_enter(Review *review, int base, bool open, const char *key);
/* Reads the function on top of the stack in doubt, if it has not been read. Leaves it there. */
void review_unseen(Review *review);

/* review_calls.c */
void review_learn_signatures(Review *review);
void review_call(Review *review, Node *node);
