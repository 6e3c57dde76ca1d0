/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The fields of the burst header and their checksum. */
#include "modem/header.h"

#include "base/support.h"

#include <stbc/crc.h>
#include <string.h>

/* The fields in their order on the air, and their widths in bits. Four spare bits follow. */
enum {
    VERSION,
    LENGTH,
    CODE,
    ALPHABET,
    N_TX,
    N_SLOTS,
    HASH,
    FEC,
    ARQ,
    BYTES,
    TRANSFER,
    SEQUENCE,
    ROUND,
    BACKLOG,
    N_FIELDS
};
static const uint8_t widths[N_FIELDS] = {4, 20, 5, 4, 2, 4, 16, 3, 2, 14, 16, 16, 4, 6};

stbc_status stbc_modem_check(const stbc_burst* burst, stbc_error* error) {
    if (!stbc_in_range("a burst's n_tx", burst->n_tx, 1, OFDM_ANTENNAS, error) ||
        !stbc_in_range("a burst's n_slots", burst->n_slots, 1, STBC_MAX_SLOTS, error) ||
        !stbc_in_range("a burst's length", burst->length, 1, STBC_MODEM_MAX_LENGTH, error) ||
        !stbc_in_range("a burst's code", burst->code, 0, STBC_CODE_CUSTOM, error) ||
        !stbc_in_range("a burst's alphabet", burst->alphabet, 0, STBC_ALPHABET_CUSTOM, error) ||
        !stbc_in_range("a burst's fec", burst->fec, 0, STBC_FEC_4_5, error) ||
        !stbc_in_range("a burst's arq", burst->arq, 0, STBC_ARQ_STAR, error) ||
        !stbc_in_range("a burst's bytes", burst->bytes, 0, STBC_MAX_BYTES, error) ||
        !stbc_in_range("a burst's round", burst->round, 0, STBC_MAX_ROUNDS - 1, error) ||
        !stbc_in_range("a burst's backlog", burst->backlog, 0, STBC_MAX_WINDOW - 1, error)) {
        return STBC_INVALID;
    }
    if (burst->length % burst->n_slots) {
        return stbc_fail(error, STBC_INVALID,
                         "a burst's length must be a multiple of its codeword's %u slots, not %u",
                         burst->n_slots, burst->length);
    }
    return STBC_OK;
}

void stbc_header_seal(uint8_t bytes[HEADER_BYTES]) {
    const uint32_t crc = stbc_crc32(0, bytes, HEADER_FIELD_BYTES);
    for (int i = 0; i < 3; i++) {
        bytes[HEADER_FIELD_BYTES + i] = (uint8_t)(crc >> (16 - 8 * i));
    }
}

void stbc_header_pack(const stbc_burst* burst, uint8_t bytes[HEADER_BYTES]) {
    const uint32_t fields[N_FIELDS] = {
        STBC_MODEM_VERSION,  burst->length,   burst->code,  burst->alphabet, burst->n_tx - 1u,
        burst->n_slots - 1u, burst->hash,     burst->fec,   burst->arq,      burst->bytes,
        burst->transfer,     burst->sequence, burst->round, burst->backlog};
    memset(bytes, 0, HEADER_BYTES);
    for (unsigned f = 0, at = 0; f < N_FIELDS; f++) {
        for (unsigned bit = widths[f]; bit-- > 0; at++) {
            bytes[at / 8] |= ((fields[f] >> bit) & 1) << (7 - at % 8);
        }
    }
    stbc_header_seal(bytes);
}

stbc_header_result stbc_header_unpack(const uint8_t bytes[HEADER_BYTES], stbc_burst* burst,
                                      unsigned* version) {
    uint8_t sealed[HEADER_BYTES];
    memcpy(sealed, bytes, HEADER_BYTES);
    stbc_header_seal(sealed);
    if (memcmp(sealed, bytes, HEADER_BYTES) != 0) {
        return HEADER_CORRUPT;
    }
    uint32_t fields[N_FIELDS] = {0};
    for (unsigned f = 0, at = 0; f < N_FIELDS; f++) {
        for (unsigned bit = 0; bit < widths[f]; bit++, at++) {
            fields[f] = fields[f] << 1 | ((bytes[at / 8] >> (7 - at % 8)) & 1);
        }
    }
    *version = fields[VERSION];
    if (*version != STBC_MODEM_VERSION) {
        return HEADER_OTHER_VERSION;
    }
    *burst = (stbc_burst){.length = fields[LENGTH],
                          .code = fields[CODE],
                          .alphabet = fields[ALPHABET],
                          .n_tx = fields[N_TX] + 1,
                          .n_slots = fields[N_SLOTS] + 1,
                          .hash = fields[HASH],
                          .fec = (stbc_fec)fields[FEC],
                          .arq = (stbc_arq)fields[ARQ],
                          .bytes = fields[BYTES],
                          .transfer = fields[TRANSFER],
                          .sequence = fields[SEQUENCE],
                          .round = fields[ROUND],
                          .backlog = fields[BACKLOG]};
    return stbc_modem_check(burst, NULL) == STBC_OK ? HEADER_VALID : HEADER_CORRUPT;
}
