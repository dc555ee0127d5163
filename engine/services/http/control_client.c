/* Asking through the control socket, from another process. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "control.h"
#include "wattloop/base/local_socket.h"
#include "wattloop/services/http.h"

#define TIMEOUT_SECONDS 30

/* An ordinary user has a state folder of their own, but most likely means the service. */
static const char *service_hint(const char *folder)
{
    bool closed = access(SYSTEM_STATE_FOLDER, X_OK) != 0 && errno == EACCES;

    return closed && strcmp(folder, SYSTEM_STATE_FOLDER) != 0
               ? "; to reach the system's service, use sudo"
               : "";
}

static bool explain_errno(const char *folder, Error *error)
{
    if (errno == ENOENT || errno == ECONNREFUSED || errno == ENOTDIR)
        return error_set(error,
                         "no controller is running with its state in %s; start one with `wattloop "
                         "run`, or name its folder with --state, as `sim --site` prints it%s",
                         folder, service_hint(folder));
    if (errno == EACCES)
        return error_set(error, "%s belongs to another user; run this as that user, or with sudo",
                         folder);
    if (errno == EAGAIN)
        return error_set(error, "the controller has not answered in %d s", TIMEOUT_SECONDS);
    return error_set(error, "cannot reach the controller in %s: %s", folder, strerror(errno));
}

/* NULL if it is not UTF-8. */
static char *request_line(const char *method, const char *path, const json_t *body)
{
    char *text = body ? json_dumps(body, JSON_FLAGS) : NULL;
    json_t *request = json_pack("{ss ss ss*}", "method", method, "path", path, "body", text);
    char *line = request ? json_dumps(request, JSON_COMPACT) : NULL;

    json_decref(request);
    free(text);
    return line;
}

/* Gives false with errno. */
static bool send_line(int descriptor, const char *line)
{
    return send(descriptor, line, strlen(line), MSG_NOSIGNAL) >= 0 &&
           send(descriptor, "\n", 1, MSG_NOSIGNAL) >= 0;
}

/* Gives the descriptor on which the answer will come, or -1. */
static int send_request(const char *folder, const char *method, const char *path,
                        const json_t *body, Error *error)
{
    char *line = request_line(method, path, body);
    int descriptor = -1;

    if (!line) {
        error_format(error, "", "a name must be UTF-8");
    } else if (strlen(line) >= MAX_BODY_BYTES) {
        error_format(error, "", "a request has at most %d bytes", MAX_BODY_BYTES);
    } else if ((descriptor =
                    local_socket_connect(folder, CONTROL_SOCKET, TIMEOUT_SECONDS * SECOND)) < 0) {
        explain_errno(folder, error);
    } else if (!send_line(descriptor, line)) {
        explain_errno(folder, error);
        close(descriptor);
        descriptor = -1;
    }
    free(line);
    return descriptor;
}

/* Gives false with errno. */
static bool read_to_end(int descriptor, Buffer *answer)
{
    char block[16384];
    ssize_t length;

    while ((length = read(descriptor, block, sizeof(block))) > 0)
        buffer_add(answer, block, (size_t)length);
    return length == 0 || errno == ECONNRESET;
}

static json_t *read_answer(const char *answer, Error *error)
{
    char *rest;
    long status = strtol(answer, &rest, 10);
    json_t *reply = json_loads(rest, JSON_DECODE_ANY, NULL);
    const char *refusal = json_string_value(json_object_get(reply, "error"));

    if (reply && status == HTTP_OK)
        return reply;
    error_format(error, "", "%s", refusal ? refusal : "the controller hung up without an answer");
    json_decref(reply);
    return NULL;
}

json_t *control_request(const char *folder, const char *method, const char *path,
                        const json_t *body, Error *error)
{
    int descriptor = send_request(folder, method, path, body, error);
    Buffer answer = { 0 };

    if (descriptor < 0)
        return NULL;
    bool heard = read_to_end(descriptor, &answer) || explain_errno(folder, error);
    json_t *reply = heard ? read_answer(buffer_text(&answer), error) : NULL;
    close(descriptor);
    buffer_deinit(&answer);
    return reply;
}

/* The status, and the lines that only keep the connection alive, are no objects. */
static json_t *read_lines(FILE *answer, ControlLine *line, void *context, Error *error)
{
    char *text = NULL;
    size_t size = 0;
    json_t *result = NULL;
    bool more = true;

    error_format(
        error, "",
        "the controller hung up before the end; `wattloop export journal` shows the outcome");
    while (more && getline(&text, &size, answer) > 0) {
        json_t *json = json_loads(text, 0, NULL);
        const char *refusal = json_string_value(json_object_get(json, "error"));
        if (refusal)
            error_format(error, "", "%s", refusal);
        else if (json_object_get(json, "outcome"))
            result = json_incref(json);
        more = !refusal && !result && (!json || !line || line(context, json));
        json_decref(json);
    }
    free(text);
    return result;
}

json_t *control_follow(const char *folder, const char *path, const json_t *body, ControlLine *line,
                       void *context, Error *error)
{
    int descriptor = send_request(folder, "POST", path, body, error);

    if (descriptor < 0)
        return NULL;
    FILE *answer = fdopen(descriptor, "r");
    if (!answer)
        mem_exhausted();
    json_t *result = read_lines(answer, line, context, error);
    if (ferror(answer) && errno == EAGAIN)
        explain_errno(folder, error);
    fclose(answer);
    return result;
}
