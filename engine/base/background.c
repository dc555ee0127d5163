#include "wattloop/base/background.h"

#include "wattloop/base/memory.h"
#include "wattloop/base/priority.h"

static void leave(BackgroundWork *background)
{
    if (atomic_exchange(&background->left, true))
        background->finish(background);
}

static void run(void *context)
{
    BackgroundWork *background = context;

    priority_lower();
    background->work(background);
    if (!atomic_exchange(&background->parted, true))
        uv_async_send(&background->worked);
    leave(background);
}

static void on_closed(uv_handle_t *handle)
{
    leave(CONTAINER_OF(handle, BackgroundWork, worked));
}

/* While no thread is to be had, each turn of the loop tries again. */
static void launch(BackgroundWork *background)
{
    background->launched = uv_thread_create(&background->thread, run, background) == 0;
    if (!background->launched)
        uv_async_send(&background->worked);
}

static void on_worked(uv_async_t *handle)
{
    BackgroundWork *background = CONTAINER_OF(handle, BackgroundWork, worked);

    if (background->launched) {
        uv_thread_join(&background->thread);
    } else if (background->owner) {
        launch(background);
        return;
    }
    background->left = true;
    uv_close((uv_handle_t *)handle, on_closed);
}

void background_start(BackgroundWork *background, uv_loop_t *loop)
{
    background->parted = background->left = false;
    if (!loop) {
        background->work(background);
        background->finish(background);
    } else {
        uv_async_init(loop, &background->worked, on_worked);
        launch(background);
    }
}

void background_detach(BackgroundWork *background, Duration timeout)
{
    WallTime end = system_wall() + timeout;

    background->owner = NULL;
    if (!background->launched || atomic_exchange(&background->parted, true))
        return;
    if (pthread_timedjoin_np(background->thread, NULL,
                             &(struct timespec){ end / SECOND, end % SECOND * 1000 }) != 0)
        pthread_detach(background->thread);
    uv_close((uv_handle_t *)&background->worked, on_closed);
}
