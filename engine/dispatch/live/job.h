/* Work that is kept off the loop, and that its owner may walk away from. */
#pragma once

#include <uv.h>

/* Embedded in a block that holds copies of all that the work needs. */
typedef struct Job {
    void (*work)(struct Job *job);
    void (*finish)(struct Job *job); /* on the loop; frees the block */
    void *owner;                     /* set it to NULL to walk away */
    uv_work_t request;
} Job;

/* Without a loop, in virtual time, it works and finishes within the call. */
void job_start(Job *job, uv_loop_t *loop);
