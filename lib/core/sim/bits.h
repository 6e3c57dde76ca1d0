/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Packs bits that are held one a byte. */
#ifndef STBC_SIM_BITS_H
#define STBC_SIM_BITS_H

#include <stdint.h>
#include <string.h>

/* The lowest bits of eight bytes as one byte, the first of them highest. */
static inline unsigned stbc_gather_bits(const uint8_t* bits) {
    uint64_t word = 0;
    memcpy(&word, bits, sizeof word);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return (unsigned)((word & 0x0101010101010101U) * 0x8040201008040201U >> 56);
}

#endif
