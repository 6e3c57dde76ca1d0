/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The burst header: any fields under a true checksum, and any floats into its decoder. */
#include "modem/header.h"

#include <stdlib.h>
#include <string.h>

/* A header that is accepted loses no field, and its layout holds every slot. */
static void check_accepted(const uint8_t* bytes, const stbc_burst* burst) {
    uint8_t again[HEADER_BYTES];
    stbc_header_pack(burst, again);
    const stbc_layout layout = stbc_layout_of(burst);
    size_t slots = 0;
    for (size_t segment = 0; segment < layout.segments; segment++) {
        const size_t symbols = stbc_layout_symbols(&layout, segment);
        if (symbols == 0 || symbols > OFDM_SEGMENT || symbols % burst->n_slots != 0) {
            abort();
        }
        slots += stbc_layout_slots(&layout, segment);
    }
    const size_t last = HEADER_FIELD_BYTES - 1; /* whose lower half is spare */
    if (slots != burst->length || memcmp(again, bytes, last) != 0 ||
        again[last] != (bytes[last] & 0xF0)) {
        abort();
    }
}

int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    if (size < HEADER_FIELD_BYTES) {
        return 0;
    }
    uint8_t sent[HEADER_BYTES];
    memcpy(sent, data, HEADER_FIELD_BYTES);
    stbc_header_seal(sent);
    stbc_burst burst;
    unsigned version = 0;
    if (stbc_header_unpack(sent, &burst, &version) == HEADER_VALID) {
        check_accepted(sent, &burst);
    }

    stbc_header_cells cells;
    uint8_t read[HEADER_BYTES];
    stbc_header_encode(sent, &cells);
    stbc_header_decode(&cells, read);
    if (memcmp(read, sent, HEADER_BYTES) != 0) {
        abort();
    }
    const size_t damage = size - HEADER_FIELD_BYTES;
    memcpy(&cells, data + HEADER_FIELD_BYTES, damage < sizeof cells ? damage : sizeof cells);
    stbc_header_decode(&cells, read);
    (void)stbc_header_unpack(read, &burst, &version);
    return 0;
}
