#include "job.h"

#include "wattloop/memory.h"

static void on_work(uv_work_t *request)
{
    Job *job = CONTAINER_OF(request, Job, request);

    job->work(job);
}

static void on_worked(uv_work_t *request, UNUSED int status)
{
    Job *job = CONTAINER_OF(request, Job, request);

    job->finish(job);
}

void job_start(Job *job, uv_loop_t *loop)
{
    if (loop) {
        uv_queue_work(loop, &job->request, on_work, on_worked);
        return;
    }
    job->work(job);
    job->finish(job);
}
