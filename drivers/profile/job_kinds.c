/* Carries out a job: a write or a release with its read-back, a command, a read or a log. */
#include "job.h"

#define SETTLE_STEP (250 * MILLISECOND)
/* For a write that the device has accepted with exception 5. */
#define ACCEPTED_SETTLE (5 * SECOND)

static const ProfileTag *tag_of(const DeviceJob *job)
{
    return &job->device->profile->tags.items[job->tag];
}

/* What was unreadable may have recovered, and whoever asks for a tag wants to know. */
static void forget_unreadable(Device *device, size_t index)
{
    const ProfileTag *tag = &device->profile->tags.items[index];

    for (size_t k = 0; k <= tag->source_count; k++) {
        TagMarks *marks = &device->map.marks[k < tag->source_count ? tag->sources[k] : index];
        if (*marks & MARK_UNREADABLE) {
            *marks &= ~MARK_UNREADABLE;
            device_replan(device);
        }
    }
}

static void on_read_back(PlanReader *reader, Outcome outcome, const char *problem)
{
    JobWork *work = CONTAINER_OF(reader, JobWork, reader);
    DeviceJob *job = work->job;
    const char *name = tag_of(job)->spec.name;
    Instant now = clock_now(job->device->clock);
    Value seen = reader->seen.value;
    bool good = reader->seen.quality == QUALITY_GOOD;
    Error error;

    if (outcome == OUTCOME_DONE && good && value_equal(seen, job->value)) {
        job_finish(job, OUTCOME_DONE, job->remark);
        return;
    }
    if (now < work->settled_at) {
        timer_start_at(&work->settle_timer, MIN_OF(now + SETTLE_STEP, work->settled_at));
        return;
    }
    bool unread = outcome == OUTCOME_UNREACHABLE || outcome == OUTCOME_BUSY;
    if (unread)
        error_format(&error, "", "%s was written, but could not be read back: %s", name, problem);
    else if (!good)
        error_format(&error, "", "%s was written, but reads back as invalid%s%s", name,
                     *problem ? ": " : "", problem);
    else
        error_format(&error, "", "the device acknowledged %s = %s, but it reads back as %s", name,
                     job->kind == JOB_RELEASE ? "released" : value_text(job->value).text,
                     seen.type == VALUE_NIL ? "released" : value_text(seen).text);
    job_finish(job, unread ? OUTCOME_UNREACHABLE : OUTCOME_IGNORED, error.text);
}

static void read_back(void *context)
{
    JobWork *work = context;

    work->reader.seen.quality = QUALITY_UNKNOWN;
    forget_unreadable(work->job->device, work->job->tag);
    reader_start(&work->reader);
}

static void start_read_back(JobWork *work)
{
    DeviceJob *job = work->job;
    Device *device = job->device;
    Duration settle = MAX_OF(tag_of(job)->settle, work->procedure.accepted ? ACCEPTED_SETTLE : 0);

    work->settled_at = clock_now(device->clock) + settle;
    reader_init(&work->reader, device, READ_ONCE, URGENCY_WRITE, on_read_back);
    work->reader.watched = (int)job->tag;
    timer_init(&work->settle_timer, device->clock, read_back, work);
    read_back(work);
}

static void on_written(Procedure *procedure, Outcome outcome, const char *message)
{
    JobWork *work = CONTAINER_OF(procedure, JobWork, procedure);
    DeviceJob *job = work->job;
    const ProfileTag *tag = tag_of(job);

    /* Busy promises that trying again is free, which it is not once flash has been written. */
    if (outcome == OUTCOME_BUSY && procedure->wrote && tag->spec.stored)
        outcome = OUTCOME_UNREACHABLE;
    if (outcome == OUTCOME_DONE && *message)
        log_warning(job->device->log, "%s: %s", job->device->name, message);
    if (outcome != OUTCOME_DONE || tag->spec.write_only) {
        job_finish(job, outcome, message);
        return;
    }
    if (!tag->write && tag->layout.has_factor)
        job->value = procedure->number;
    job->remark = mem_strdup(message);
    start_read_back(work);
}

static bool fit_value(DeviceJob *job, Error *error)
{
    const Device *device = job->device;
    Value value = device_fit(device, job->tag, job->value), exact;

    if (!device_has_tag(device, job->tag))
        return error_set(error, "this device does not have %s", tag_of(job)->spec.name);
    if (job->kind == JOB_RELEASE)
        return true;
    if (value_is_number(value))
        job->value = value;
    return profile_check_write(device->profile, job->tag, value, &exact, error);
}

static void start_write(DeviceJob *job)
{
    const ProfileTag *tag = tag_of(job);
    Procedure *procedure = &job->work->procedure;
    Error error;

    if (!fit_value(job, &error)) {
        job_finish(job, OUTCOME_REFUSED, error.text);
        return;
    }
    job->device->jobs.writing = (int)job->tag;
    procedure_init(procedure, job->device, PURPOSE_WRITE, URGENCY_WRITE, on_written);
    if (!tag->write) {
        procedure_write(procedure, &tag->layout, job->value);
        return;
    }
    lua_State *thread =
        procedure_prepare(procedure, job->kind == JOB_RELEASE ? tag->release : tag->write);
    if (job->kind == JOB_WRITE)
        sandbox_push_value(thread, job->value);
    lua_pushstring(thread, tag->spec.name);
    procedure_run(procedure);
}

static void on_action(Procedure *procedure, Outcome outcome, const char *message)
{
    job_finish(CONTAINER_OF(procedure, JobWork, procedure)->job, outcome, message);
}

static void start_command(DeviceJob *job)
{
    const json_t *command =
        json_object_get(job->device->config.profile->commands, job->action->name);
    bool commissioning = json_is_true(json_object_get(command, "commissioning"));
    Procedure *procedure = job->device->jobs.command = &job->work->procedure;

    procedure_init(procedure, job->device, commissioning ? PURPOSE_COMMISSIONING : PURPOSE_COMMAND,
                   URGENCY_WRITE, on_action);
    sandbox_push_json(procedure_prepare(procedure, job->action->run), job->arguments);
    procedure_run(procedure);
}

static void start_log(DeviceJob *job)
{
    const json_t *log = json_object_get(job->device->config.profile->logs, job->action->name);
    Procedure *procedure = &job->work->procedure;

    procedure_init(procedure, job->device, PURPOSE_LOG, URGENCY_BACKGROUND, on_action);
    procedure->record = job->record;
    procedure->record_context = job->context;
    procedure->columns = json_object_get(log, "columns");
    procedure_prepare(procedure, job->action->run);
    procedure_run(procedure);
}

static void on_read(PlanReader *reader, Outcome outcome, const char *problem)
{
    job_finish(CONTAINER_OF(reader, JobWork, reader)->job, outcome, problem);
}

static void start_read(DeviceJob *job)
{
    for (size_t i = 0; i < job->device->profile->named_count; i++)
        if (job->chosen[i])
            forget_unreadable(job->device, i);
    reader_init(&job->work->reader, job->device, READ_THOROUGH, URGENCY_POLL, on_read);
    job->work->reader.chosen = job->chosen;
    reader_start(&job->work->reader);
}

void job_start(DeviceJob *job)
{
    static void (*const starts[])(DeviceJob *) = { start_write, start_write, start_command,
                                                   start_read, start_log };

    job->work = MEM_NEW(JobWork);
    job->work->job = job;
    starts[job->kind](job);
}
