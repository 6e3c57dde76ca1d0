/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The feedback message's bytes. */
#include <stbc/crc.h>
#include <stbc/feedback.h>

#include "base/support.h"

enum { CRC_BYTES = 4, NOTICE_FLAG = 0x80 };

static void put(uint8_t** cursor, uint64_t value, int bytes) {
    while (bytes-- > 0) {
        *(*cursor)++ = (uint8_t)(value >> (8 * bytes));
    }
}

static uint64_t take(const uint8_t** cursor, int bytes) {
    uint64_t value = 0;
    while (bytes-- > 0) {
        value = value << 8 | *(*cursor)++;
    }
    return value;
}

void stbc_feedback_pack(const stbc_feedback* feedback, uint8_t bytes[STBC_FEEDBACK_BYTES]) {
    uint8_t* cursor = bytes;
    put(&cursor, STBC_FEEDBACK_VERSION, 1);
    put(&cursor, feedback->transfer, 2);
    put(&cursor, feedback->next, 2);
    put(&cursor, feedback->pending, 1);
    put(&cursor, feedback->decoded, 8);
    put(&cursor, feedback->sequence, 2);
    put(&cursor, feedback->round | (feedback->notice ? NOTICE_FLAG : 0), 1);
    put(&cursor, stbc_crc32(0, bytes, STBC_FEEDBACK_BYTES - CRC_BYTES), CRC_BYTES);
}

stbc_status stbc_feedback_unpack(const uint8_t* bytes, size_t size, stbc_feedback* feedback,
                                 stbc_error* error) {
    /* Every version starts with its number and ends with this CRC, whatever its size. */
    if (size > CRC_BYTES) {
        const uint8_t* crc = bytes + size - CRC_BYTES;
        if (take(&crc, CRC_BYTES) != stbc_crc32(0, bytes, size - CRC_BYTES)) {
            return stbc_fail(error, STBC_INVALID, "feedback fails its checksum");
        }
        if (bytes[0] != STBC_FEEDBACK_VERSION) {
            return stbc_fail(error, STBC_UNSUPPORTED, "feedback has version %d; only %d is known",
                             bytes[0], STBC_FEEDBACK_VERSION);
        }
    }
    if (size != STBC_FEEDBACK_BYTES) {
        return stbc_fail(error, STBC_INVALID, "feedback must have %d bytes, not %zu",
                         STBC_FEEDBACK_BYTES, size);
    }
    const uint8_t* cursor = bytes + 1;
    stbc_feedback read;
    read.transfer = (uint16_t)take(&cursor, 2);
    read.next = (uint16_t)take(&cursor, 2);
    read.pending = (uint8_t)take(&cursor, 1);
    read.decoded = take(&cursor, 8);
    read.sequence = (uint16_t)take(&cursor, 2);
    read.round = *cursor & ~NOTICE_FLAG;
    read.notice = *cursor & NOTICE_FLAG;
    if (!stbc_in_range("pending in feedback", read.pending, 0, STBC_MAX_WINDOW, error) ||
        !stbc_in_range("round in feedback", read.round, 0, STBC_MAX_ROUNDS - 1, error)) {
        return STBC_INVALID;
    }
    *feedback = read;
    return STBC_OK;
}
