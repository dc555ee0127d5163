/*
 * Lua source as a tree. Lua's own parser keeps none, and tells little about where it stopped. This
 * one decides nothing about a site: Lua alone says whether a file compiles.
 */
#pragma once

#include "lexer.h"
#include "wattloop/base/memory.h"

/* Each says what a, b and c hold. A list goes on by `next`. */
typedef enum {
    NODE_LITERAL,  /* nil, true, false, a number or a string */
    NODE_VARARG,   /* ... */
    NODE_VARIABLE, /* where a local is declared. a: its function; b: its first value, or NULL */
    NODE_NAME,     /* a: the variable, or NULL for a global */
    NODE_INDEX,    /* a[b], or a.b with a string for b */
    NODE_CALL,     /* a(b), or a:c(b) */
    NODE_FUNCTION, /* a: parameters; b: statements; c: the function around it */
    NODE_TABLE,    /* a: fields */
    NODE_FIELD,    /* a: the key, or NULL; b: the value */
    NODE_UNARY,    /* of a */
    NODE_BINARY,   /* of a and b */
    NODE_GROUP,    /* (a) */
    NODE_LOCAL,    /* a: variables; b: values */
    NODE_ASSIGN,   /* a: targets; b: values */
    NODE_IF,       /* a: the condition; b: statements; c: those of `else`, or the next `elseif` */
    NODE_LOOP,     /* `while` or `repeat`. a: the condition; b: statements */
    NODE_COUNT,    /* a numeric `for`. a: the variable; b: statements; c: its bounds */
    NODE_EACH,     /* `for ... in`. a: variables; b: statements; c: the iterator */
    NODE_DO,       /* b: statements */
    NODE_RETURN,   /* a: values */
    NODE_JUMP,     /* `break` or `goto` */
    NODE_LABEL,
} NodeKind;

typedef struct Node {
    NodeKind kind;
    Token token;             /* the literal, name or operator, else the first word */
    const char *start, *end; /* an expression's source */
    struct Node *a, *b, *c, *next;
    int first_line, last_line; /* of a function, as Lua's debug information has them */
    int loops;                 /* around a variable */
    bool nested : 1;           /* it is inside a function */
    bool target : 1;           /* a name or an index that is assigned to */
    bool called : 1;
    bool assigned : 1;    /* a variable, after its declaration */
    bool set_in_loop : 1; /* a variable, by a loop that does not declare it */
    bool set_inside : 1;  /* a variable, by a function that does not declare it */
    bool has_label : 1;   /* a function */
    bool has_vararg : 1, returns : 1;
    /* For whoever walks the tree. */
    bool entered : 1, seen : 1, warned : 1, fitted : 1, compared : 1;
    int tasks;
} Node;

/* Where a text stops being Lua, and what was seen on the way that may tell why. */
typedef struct SyntaxFault {
    Token at, before;
    const char *expected; /* a token, or one of those below */
    Token statement;      /* the first word of the innermost one */
    Token opener;         /* the innermost bracket, or word that needs an `end` */
    Token header;         /* an `if`, `while` or `for` whose `then` or `do` has not come */
    /* In this statement of the file's top level, going by the indentation: */
    Token unclosed; /* the first opener that should have been closed */
    int close_after_line;
    Token surplus; /* the first `end` that stands deeper than what it closes */
    Token else_if;
} SyntaxFault;

#define EXPECTED_VALUE "a value"
#define EXPECTED_NAME "a name"
#define EXPECTED_STATEMENT "a statement"
#define EXPECTED_LAST "nothing after return"
#define EXPECTED_ACTION "an assignment or a call"

typedef enum { TREE_WHOLE, TREE_FAULTY, TREE_TOO_LARGE } TreeState;

typedef struct Tree {
    VECTOR(Node *) nodes; /* the first is the file, as a function */
    TreeState state;
    SyntaxFault fault;
} Tree;

#define MAX_TREE_NODES 300000

/* The text must outlive the tree. Only a whole tree may be walked. */
void tree_init(Tree *tree, const char *text, size_t max_nodes);
void tree_deinit(Tree *tree);
/* Whether two expressions are written alike. */
bool same_source(const Node *a, const Node *b);

/* The parser refuses 23,5 in some places and takes it for two numbers in others. */
#define COMMA_IN_NUMBER                                                                            \
    "a number has no comma in it; write 23.5 for a fraction, and 1500 for thousands"
