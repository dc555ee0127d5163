#include "debts.h"

enum { TIMEOUTS_REMEMBERED = 8 };

static int position(const Debts *debts, uint8_t unit, Instant now)
{
    for (size_t i = 0; i < debts->used; i++)
        if (debts->items[i].unit == unit && now < debts->items[i].forgotten_at)
            return (int)i;
    return -1;
}

/* NULL unless the unit owes a reply. */
static Debt *owed_by(Debts *debts, uint8_t unit, Instant now)
{
    int at = position(debts, unit, now);

    return at >= 0 && debts->items[at].count > 0 ? &debts->items[at] : NULL;
}

static Debt *slot_for(Debts *debts, uint8_t unit, Instant now)
{
    int at = position(debts, unit, now);
    Debt *oldest = debts->items;

    if (at >= 0)
        return &debts->items[at];
    if (debts->used < COUNT_OF(debts->items))
        return &debts->items[debts->used++];
    for (size_t i = 1; i < debts->used; i++)
        if (debts->items[i].forgotten_at < oldest->forgotten_at)
            oldest = &debts->items[i];
    return oldest;
}

static uint16_t request_crc(const Question *question)
{
    return word_at(question->frame + question->size - 2);
}

void debts_add(Debts *debts, const Question *question, Duration timeout, Duration hold, Instant now)
{
    const Debt *earlier = owed_by(debts, question_unit(question), now);
    Debt debt = {
        .held_until = now + hold,
        .forgotten_at = now + TIMEOUTS_REMEMBERED * timeout,
        .request_crc = request_crc(question),
        .answer_size = (uint16_t)question_answer_size(question),
        .unit = question_unit(question),
        .function = question_pdu(question)[0],
        .count = earlier ? MIN_OF(earlier->count + 1, TIMEOUTS_REMEMBERED) : 1,
        .mixed = earlier && (earlier->mixed || earlier->request_crc != request_crc(question)),
    };

    *slot_for(debts, debt.unit, now) = debt;
}

bool debts_repay(Debts *debts, uint8_t unit, Instant now)
{
    Debt *debt = owed_by(debts, unit, now);

    if (debt && --debt->count == 0)
        debt->held_until = now;
    return debt != NULL;
}

bool debts_hold(const Debts *debts, uint8_t unit, Instant now)
{
    int at = position(debts, unit, now);

    return at >= 0 && now < debts->items[at].held_until;
}

Instant debts_next_release(const Debts *debts, Instant now)
{
    Instant next = NEVER;

    for (size_t i = 0; i < debts->used; i++)
        if (debts->items[i].held_until > now)
            next = MIN_OF(next, debts->items[i].held_until);
    return next;
}

static bool could_answer(const Debt *debt, const Question *question, const uint8_t *answer)
{
    if (debt->mixed)
        return true;
    if (debt->function != question_pdu(question)[0])
        return false;
    return answer[0] & EXCEPTION_FLAG || debt->answer_size == question_answer_size(question);
}

bool debts_trust(Debts *debts, const Question *question, const uint8_t *answer, Duration timeout,
                 Instant now)
{
    Debt *debt = owed_by(debts, question_unit(question), now);

    if (!debt)
        return true;
    /* A unit answers in order, so what it skipped will not come. */
    debt->count = 0;
    if (!could_answer(debt, question, answer))
        return true;
    /* If that was the late answer, the real one is right behind it. */
    debt->held_until = now + timeout / 2;
    debt->forgotten_at = MAX_OF(debt->forgotten_at, debt->held_until);
    return !debt->mixed && debt->request_crc == request_crc(question);
}
