#include "trouble.h"

#include <string.h>

#define NOTICE_LENGTH HOUR

static void on_notice_end(void *context)
{
    Trouble *trouble = context;

    trouble->notice = (Error){ 0 };
    trouble_publish(trouble);
}

void trouble_init(Trouble *trouble, Clock *clock, Log *log, const char *subject)
{
    *trouble = (Trouble){ .subject = subject, .log = log };
    timer_init(&trouble->notice_end, clock, on_notice_end, trouble);
}

void trouble_deinit(Trouble *trouble)
{
    timer_stop(&trouble->notice_end);
}

void trouble_set(Trouble *trouble, const char *reason)
{
    Error fault = { 0 };

    if (reason)
        error_format(&fault, "", "%s cannot be saved: %s", trouble->subject, reason);
    if (strcmp(fault.text, trouble->fault.text) == 0)
        return;
    if (reason)
        log_error(trouble->log, "%s", fault.text);
    else
        log_info(trouble->log, "%s is being saved again", trouble->subject);
    trouble->fault = fault;
}

void trouble_notify(Trouble *trouble, const Error *notice)
{
    log_error(trouble->log, "%s", notice->text);
    trouble->notice = *notice;
    timer_start(&trouble->notice_end, NOTICE_LENGTH);
}

void trouble_publish(Trouble *trouble)
{
    const Error *worst = trouble->fault.text[0] ? &trouble->fault : &trouble->notice;

    if (strcmp(worst->text, trouble->shown.text) == 0 && !trouble->unreported)
        return;
    trouble->unreported = false;
    trouble->shown = *worst;
    if (trouble->changed)
        trouble->changed(trouble->context);
}

const char *trouble_text(const Trouble *trouble)
{
    return trouble->shown.text[0] ? trouble->shown.text : NULL;
}
