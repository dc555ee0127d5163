/*
 * libcurl runs on a thread of its own, which the first request starts: loading the library, reading
 * the trusted authorities and a TLS handshake each take longer than a write may wait. A request
 * passes from the loop to the thread and back by its `stage`, and belongs to one of them at a time.
 */
#include <signal.h>

#include "transfer.h"
#include "wattloop/base/priority.h"

#define IDLE_TIMEOUT_MS (3600 * 1000)

typedef enum { STAGE_NEW, STAGE_RUNNING, STAGE_ENDED } Stage;

struct Fetch {
    Fetch *next;
    Stage stage;
    bool cancelled;
    Transfer transfer;
    FetchReply reply;
    Error error;
    void (*done)(void *context, const FetchReply *reply);
    void *context;
};

typedef struct Client {
    Fetcher fetcher;
    uv_async_t wake_loop;
    uv_thread_t thread;
    bool started;
    Libcurl curl;        /* the thread fills it in before it sets `multi` */
    json_t *known_names; /* the thread's, for transfer_open */

    uv_mutex_t mutex; /* guards the rest, and each request's `next`, `stage` and `cancelled` */
    uv_cond_t asked;
    CURLM *multi;   /* NULL until libcurl is loaded */
    Fetch *fetches; /* newest first */
    bool stopping;
} Client;

static bool needs_thread(const Fetch *fetch)
{
    return fetch->stage == STAGE_NEW || (fetch->stage == STAGE_RUNNING && fetch->cancelled);
}

/* With the mutex held. */
static Fetch *oldest(const Client *client, bool (*fits)(const Fetch *fetch))
{
    Fetch *found = NULL;

    for (Fetch *fetch = client->fetches; fetch; fetch = fetch->next)
        if (fits(fetch))
            found = fetch;
    return found;
}

/* The thread's side. */

static void hand_back(Client *client, Fetch *fetch)
{
    if (fetch->transfer.easy)
        client->curl.multi_remove_handle(client->multi, fetch->transfer.easy);
    transfer_close(&fetch->transfer, &client->curl);
    uv_mutex_lock(&client->mutex);
    fetch->stage = STAGE_ENDED;
    uv_mutex_unlock(&client->mutex);
    uv_async_send(&client->wake_loop);
}

static bool load(Client *client, Error *error)
{
    if (!libcurl_load(&client->curl, error))
        return false;
    CURLM *multi = client->curl.multi_init();
    uv_mutex_lock(&client->mutex);
    client->multi = multi;
    uv_mutex_unlock(&client->mutex);
    return multi || error_set(error, "cannot start libcurl: out of memory or descriptors");
}

/* A library that will not load is tried again for each request. */
static bool launch(Client *client, Fetch *fetch)
{
    Error *error = &fetch->error;
    bool loaded = client->multi || load(client, error);

    fetch->reply = (FetchReply){ .error = error, .no_library = !loaded, .headers = "", .body = "" };
    return loaded && transfer_open(&fetch->transfer, &client->curl, client->known_names, error) &&
           client->curl.easy_setopt(fetch->transfer.easy, CURLOPT_PRIVATE, fetch) == CURLE_OK &&
           (client->curl.multi_add_handle(client->multi, fetch->transfer.easy) == CURLM_OK ||
            error_set(error, "libcurl refuses the request"));
}

static void drive(Client *client)
{
    const Libcurl *curl = &client->curl;
    int count;

    curl->multi_perform(client->multi, &count);
    for (CURLMsg *message; (message = curl->multi_info_read(client->multi, &count));) {
        Fetch *fetch = NULL;
        curl->easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &fetch);
        if (message->msg != CURLMSG_DONE || !fetch)
            continue;
        fetch->reply = transfer_reply(&fetch->transfer, curl, message->data.result, &fetch->error);
        hand_back(client, fetch);
    }
}

/* Does one thing. False once there is no more to do, ever. */
static bool serve(Client *client)
{
    Fetch *fetch;

    uv_mutex_lock(&client->mutex);
    while (!(fetch = oldest(client, needs_thread)) && !client->multi && !client->stopping)
        uv_cond_wait(&client->asked, &client->mutex);
    bool stopping = client->stopping, wanted = fetch && !fetch->cancelled;
    if (fetch)
        fetch->stage = STAGE_RUNNING;
    uv_mutex_unlock(&client->mutex);

    Yielding yielding = yielding_begin();
    if (fetch && !(wanted && launch(client, fetch)))
        hand_back(client, fetch);
    if (!fetch && !stopping)
        drive(client);
    yielding_end(yielding);
    if (!fetch && !stopping)
        client->curl.multi_poll(client->multi, NULL, 0, IDLE_TIMEOUT_MS, NULL);
    return fetch || !stopping;
}

static void run_thread(void *context)
{
    Client *client = context;
    sigset_t broken_pipe;

    sigemptyset(&broken_pipe);
    sigaddset(&broken_pipe, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &broken_pipe, NULL);
    priority_lower();
    while (serve(client))
        continue;
}

/* The loop's side. */

static void unlock_and_wake(Client *client)
{
    CURLM *multi = client->multi;

    uv_mutex_unlock(&client->mutex);
    if (multi)
        client->curl.multi_wakeup(multi);
    else
        uv_cond_signal(&client->asked);
}

static bool has_ended(const Fetch *fetch)
{
    return fetch->stage == STAGE_ENDED;
}

static Fetch *take_ended(Client *client)
{
    uv_mutex_lock(&client->mutex);
    Fetch *fetch = oldest(client, has_ended), **link = &client->fetches;
    while (*link != fetch)
        link = &(*link)->next;
    if (fetch)
        *link = fetch->next;
    uv_mutex_unlock(&client->mutex);
    return fetch;
}

static void finish_ended(Client *client)
{
    for (Fetch *fetch; (fetch = take_ended(client));) {
        if (!fetch->cancelled)
            fetch->done(fetch->context, &fetch->reply);
        transfer_deinit(&fetch->transfer);
        free(fetch);
    }
}

static void on_wake(uv_async_t *handle)
{
    finish_ended(handle->data);
}

static void start_thread(Client *client, Fetch *fetch)
{
    client->started = uv_thread_create(&client->thread, run_thread, client) == 0;
    if (client->started)
        return;
    error_format(&fetch->error, "", "cannot start a thread for libcurl");
    fetch->reply =
        (FetchReply){ .error = &fetch->error, .no_library = true, .headers = "", .body = "" };
    fetch->stage = STAGE_ENDED;
    uv_async_send(&client->wake_loop);
}

static Fetch *client_start(Fetcher *fetcher, const FetchRequest *request)
{
    Client *client = CONTAINER_OF(fetcher, Client, fetcher);
    Fetch *fetch = MEM_NEW(Fetch);

    *fetch = (Fetch){ .done = request->done, .context = request->context };
    transfer_init(&fetch->transfer, request);
    if (!client->started)
        start_thread(client, fetch);
    uv_mutex_lock(&client->mutex);
    fetch->next = client->fetches;
    client->fetches = fetch;
    unlock_and_wake(client);
    return fetch;
}

static void client_cancel(Fetcher *fetcher, Fetch *fetch)
{
    Client *client = CONTAINER_OF(fetcher, Client, fetcher);

    uv_mutex_lock(&client->mutex);
    fetch->cancelled = true;
    unlock_and_wake(client);
}

Fetcher *fetcher_new(uv_loop_t *loop)
{
    Client *client = MEM_NEW(Client);

    client->fetcher = (Fetcher){ .start = client_start, .cancel = client_cancel };
    client->known_names = json_object();
    if (uv_mutex_init(&client->mutex) || uv_cond_init(&client->asked) ||
        uv_async_init(loop, &client->wake_loop, on_wake))
        abort();
    client->wake_loop.data = client;
    return &client->fetcher;
}

static void on_closed(uv_handle_t *handle)
{
    free(handle->data);
}

void fetcher_free(Fetcher *fetcher)
{
    if (!fetcher)
        return;
    Client *client = CONTAINER_OF(fetcher, Client, fetcher);
    uv_mutex_lock(&client->mutex);
    for (Fetch *fetch = client->fetches; fetch; fetch = fetch->next)
        fetch->cancelled = true;
    client->stopping = true;
    unlock_and_wake(client);
    if (client->started)
        uv_thread_join(&client->thread);
    finish_ended(client);
    if (client->multi)
        client->curl.multi_cleanup(client->multi);
    json_decref(client->known_names);
    uv_cond_destroy(&client->asked);
    uv_mutex_destroy(&client->mutex);
    uv_close((uv_handle_t *)&client->wake_loop, on_closed);
}
