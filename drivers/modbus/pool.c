/* Gives all who name one port or endpoint the same line. */
#include "line_private.h"

#include <assert.h>

LinePool *line_pool_new(uv_loop_t *loop, Clock *clock, Log *log)
{
    LinePool *pool = MEM_NEW(LinePool);

    *pool = (LinePool){ .loop = loop, .clock = clock, .log = log };
    return pool;
}

void line_pool_free(LinePool *pool)
{
    if (!pool)
        return;
    assert(pool->lines.count == 0);
    hung_ports_deinit(&pool->hung);
    free(pool->lines.items);
    free(pool);
}

void line_pool_trace(LinePool *pool, bool on)
{
    pool->trace = on;
}

static Line *find_line(const LinePool *pool, const LineConfig *config)
{
    for (size_t i = 0; i < pool->lines.count; i++)
        if (line_config_same_line(&pool->lines.items[i]->config, config))
            return pool->lines.items[i];
    return NULL;
}

Line *line_acquire(LinePool *pool, const LineConfig *config)
{
    Line *line = find_line(pool, config);

    if (line) {
        line_reconfigure(line, config);
    } else {
        line = line_new(pool, config);
        *VECTOR_PUSH(pool->lines) = line;
    }
    line->users++;
    return line;
}

void line_release(Line *line)
{
    if (!line || --line->users > 0)
        return;
    LinePool *pool = line->pool;
    size_t at = 0;

    while (pool->lines.items[at] != line)
        at++;
    pool->lines.items[at] = pool->lines.items[--pool->lines.count];
    line_abandon(line);
}
