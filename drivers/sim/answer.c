/*
 * libmodbus builds and sends standard replies. It gets only requests that it will accept, since it
 * sleeps over the others. Makers' own functions and malformed replies are framed here.
 */
#include "answer.h"

#include <unistd.h>

static bool is_standard(uint8_t function)
{
    return (function >= 0x01 && function <= 0x06) || function == 0x0F || function == 0x10;
}

static bool on_bits(uint8_t function)
{
    return function == 0x01 || function == 0x02 || function == 0x05 || function == 0x0F;
}

/* How many registers or coils a standard request concerns; 0 if it is malformed. */
static unsigned count_of(const uint8_t *pdu, size_t size)
{
    if (size < 5)
        return 0;
    unsigned count = word_at(pdu + 3);
    bool bits = on_bits(pdu[0]);

    if (pdu[0] <= 0x04)
        return size == 5 && count <= (bits ? MODBUS_MAX_READ_BITS : MODBUS_MAX_READ_REGISTERS)
                   ? count
                   : 0;
    if (pdu[0] <= 0x06)
        return size == 5 && (!bits || count == 0 || count == 0xFF00);
    size_t bytes = bits ? (count + 7) / 8 : 2 * count;
    return size == 6 + bytes && pdu[5] == bytes && count <= MODBUS_MAX_WRITE_BITS ? count : 0;
}

static unsigned word_written(const uint8_t *pdu, unsigned index)
{
    if (pdu[0] == 0x05)
        return pdu[3] != 0;
    if (pdu[0] == 0x06)
        return word_at(pdu + 3);
    return pdu[0] == 0x0F ? pdu[6 + index / 8] >> index % 8 & 1 : word_at(pdu + 6 + 2 * index);
}

json_t *asked_to_json(const Asked *asked)
{
    const uint8_t *pdu = asked->pdu;
    unsigned count = is_standard(pdu[0]) ? count_of(pdu, asked->size) : 0;
    json_t *list = json_array();
    json_t *request = json_pack("{si si sb}", "unit", pdu[-1], "code", pdu[0], "direct",
                                asked->framing == FRAMING_TCP);

    if (asked->baud)
        json_object_set_new(request, "baud", json_integer(asked->baud));
    if (count) {
        json_object_set_new(request, "address", json_integer(word_at(pdu + 1)));
        json_object_set_new(request, "count", json_integer(count));
        for (unsigned i = 0; pdu[0] > 0x04 && i < count; i++)
            json_array_append_new(list, json_integer(word_written(pdu, i)));
    } else {
        for (size_t i = 1; i < asked->size; i++)
            json_array_append_new(list, json_integer(pdu[i]));
    }
    if (!count || pdu[0] > 0x04)
        json_object_set(request, count ? "words" : "data", list);
    json_decref(list);
    return request;
}

void answerer_init(Answerer *answerer, Framing framing)
{
    answerer->modbus =
        framing == FRAMING_TCP ? modbus_new_tcp(NULL, 0) : modbus_new_rtu("line", 9600, 'N', 8, 1);
}

void answerer_deinit(Answerer *answerer)
{
    modbus_free(answerer->modbus);
}

static bool send_pdu(const Answerer *answerer, const Asked *asked, const uint8_t *pdu, size_t size)
{
    uint8_t frame[FRAME_SIZE];
    size_t length =
        frame_build(frame, asked->framing, word_at(asked->frame), asked->pdu[-1], pdu, size);

    if (asked->framing == FRAMING_RTU && answerer->swapped_crc)
        word_put(frame + length - 2, frame_crc(frame, length - 2));
    if (asked->framing == FRAMING_TCP && answerer->short_exceptions && pdu[0] & EXCEPTION_FLAG)
        word_put(frame + 4, 4);
    return write(asked->fd, frame, length) == (ssize_t)length;
}

bool answer_refusal(Answerer *answerer, const Asked *asked, int exception)
{
    const uint8_t pdu[] = { asked->pdu[0] | EXCEPTION_FLAG, (uint8_t)exception };

    if (answerer->swapped_crc || answerer->short_exceptions || asked->pdu[0] & EXCEPTION_FLAG)
        return send_pdu(answerer, asked, pdu, sizeof(pdu));
    modbus_set_socket(answerer->modbus, asked->fd);
    return modbus_reply_exception(answerer->modbus, asked->frame, (unsigned)exception) > 0;
}

static bool answer_own(const Answerer *answerer, const Asked *asked, const json_t *bytes)
{
    uint8_t pdu[PDU_SIZE] = { asked->pdu[0] };
    size_t count = MIN_OF(json_array_size(bytes), PDU_SIZE - 1);

    for (size_t i = 0; i < count; i++)
        pdu[1 + i] = (uint8_t)json_integer_value(json_array_get(bytes, i));
    return send_pdu(answerer, asked, pdu, 1 + count);
}

static bool reply_to(modbus_t *modbus, int fd, const Asked *asked, const json_t *result)
{
    uint16_t words[MODBUS_MAX_READ_BITS];
    uint8_t bits[MODBUS_MAX_READ_BITS];
    int count = (int)count_of(asked->pdu, asked->size), start = word_at(asked->pdu + 1);
    /* Whichever area is asked for, it holds just the answer. */
    modbus_mapping_t map = { count, start, count, start, count, start,
                             count, start, bits,  bits,  words, words };

    for (int i = 0; i < count; i++) {
        words[i] = (uint16_t)json_integer_value(json_array_get(result, (size_t)i));
        bits[i] = words[i] != 0;
    }
    modbus_set_socket(modbus, fd);
    return modbus_reply(modbus, asked->frame, (int)asked->frame_size, &map) > 0;
}

/* Takes the reply from libmodbus through a pipe, to send it on with its CRC the wrong way round. */
static bool answer_swapped(const Answerer *answerer, const Asked *asked, const json_t *result)
{
    uint8_t frame[FRAME_SIZE];
    ssize_t size = 0;
    int ends[2];

    if (pipe(ends) != 0)
        return false;
    if (reply_to(answerer->modbus, ends[1], asked, result))
        size = read(ends[0], frame, sizeof(frame));
    close(ends[0]);
    close(ends[1]);
    return size > 3 && send_pdu(answerer, asked, frame + 1, (size_t)size - 3);
}

bool answer_with(Answerer *answerer, const Asked *asked, const json_t *result)
{
    if (!is_standard(asked->pdu[0]))
        return answer_own(answerer, asked, result);
    if (answerer->swapped_crc && asked->framing == FRAMING_RTU)
        return answer_swapped(answerer, asked, result);
    return reply_to(answerer->modbus, asked->fd, asked, result);
}
