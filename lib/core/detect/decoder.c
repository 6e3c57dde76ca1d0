/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Takes received samples through the general detector, or through the combiner and slicer. */
#include <stbc/decoder.h>
#include <stbc/encoder.h>
#include <stbc/orthogonal.h>

#include "base/support.h"
#include "detect/detector.h"

#include <stdlib.h>
#include <string.h>

#define PIECE_FLOATS 16384 /* of evidence at a time, so that it stays in the cache */
#define PIECE_SYMBOLS 2048 /* from the combiner at a time */
#define LONG_HOLD 8        /* codewords: enough to repay the work of setting up for one channel */

struct stbc_decoder {
    float evidence[PIECE_FLOATS];
    stbc_cf symbols[PIECE_SYMBOLS];
    float snr[PIECE_SYMBOLS];
    stbc_code* code;
    stbc_detector* detector;
    stbc_combiner* combiner; /* NULL unless the decoupled receiver may stand in */
    stbc_slicer* slicer;
    stbc_isa isa;
    int n_rx, rows;
    size_t n_slots, n_symbols, n_bits;
    uint64_t decoupled; /* codewords that the detector never saw */
};

stbc_decoder_config stbc_decoder_defaults(void) {
    return (stbc_decoder_config){.n_rx = 1, .detector = stbc_detector_defaults()};
}

static bool add_decoupled_path(stbc_decoder* decoder, const stbc_decoder_config* config,
                               stbc_error* error) {
    stbc_combiner_config combiner = stbc_combiner_defaults();
    combiner.code = config->code;
    combiner.n_rx = (unsigned)decoder->n_rx;
    combiner.max_tx = (unsigned)decoder->rows;
    combiner.isa = decoder->isa;
    stbc_slicer_config slicer = stbc_slicer_defaults();
    slicer.alphabet = config->alphabet;
    slicer.n_symbols = (unsigned)decoder->n_symbols;
    slicer.llr_clip = config->detector.llr_clip;
    slicer.isa = decoder->isa;
    decoder->combiner = stbc_combiner_create(&combiner, error);
    decoder->slicer = decoder->combiner ? stbc_slicer_create(&slicer, error) : NULL;
    return decoder->slicer != NULL;
}

stbc_decoder* stbc_decoder_create(const stbc_decoder_config* config, stbc_error* error) {
    if (!config->code || !config->alphabet) {
        stbc_fail(error, STBC_INVALID, "a decoder needs a code and an alphabet");
        return NULL;
    }
    const stbc_code_info* info = stbc_code_get_info(config->code);
    const int rows = config->max_tx ? config->max_tx : info->n_tx;
    if (!stbc_in_range("n_rx", config->n_rx, 1, STBC_MAX_RX, error) ||
        !stbc_in_range("max_tx, unless it is 0,", rows, info->n_tx, STBC_MAX_TX, error)) {
        return NULL;
    }
    stbc_decoder* decoder = stbc_allocate(1, sizeof *decoder, error);
    if (!decoder) {
        return NULL;
    }
    decoder->n_rx = config->n_rx;
    decoder->rows = rows;
    decoder->n_slots = (size_t)info->n_slots;
    decoder->n_symbols = (size_t)info->n_symbols;
    decoder->n_bits = (size_t)stbc_codeword_bits(config->code, config->alphabet);
    decoder->code = stbc_code_copy(config->code, error);
    decoder->detector = decoder->code ? stbc_detector_create(&config->detector, error) : NULL;
    const bool decouples = info->orthogonal && config->detector.kind == STBC_DETECTOR_AUTO;
    if (!decoder->detector ||
        stbc_isa_resolve(config->detector.isa, &decoder->isa, error) != STBC_OK ||
        stbc_detector_prepare(decoder->detector, config->alphabet, info->n_symbols, error) !=
            STBC_OK ||
        (decouples && !add_decoupled_path(decoder, config, error))) {
        stbc_decoder_destroy(decoder);
        return NULL;
    }
    return decoder;
}

void stbc_decoder_destroy(stbc_decoder* decoder) {
    if (decoder) {
        stbc_slicer_destroy(decoder->slicer);
        stbc_combiner_destroy(decoder->combiner);
        stbc_detector_destroy(decoder->detector);
        stbc_code_destroy(decoder->code);
        free(decoder);
    }
}

stbc_detector_counts stbc_decoder_get_counts(const stbc_decoder* decoder) {
    stbc_detector_counts counts = stbc_detector_get_counts(decoder->detector);
    counts.codewords += decoder->decoupled;
    return counts;
}

static size_t matrix_size(const stbc_decoder* decoder) {
    return (size_t)decoder->rows * (size_t)decoder->n_rx;
}

/* Whether the channel holds over a codeword, given one matrix a slot. */
static bool holds(const stbc_decoder* decoder, const stbc_cf* csi, size_t codeword) {
    const size_t size = matrix_size(decoder);
    const unsigned char* first = (const unsigned char*)(csi + codeword * decoder->n_slots * size);
    const size_t step = size * sizeof *csi;
    return memcmp(first, first + step, (decoder->n_slots - 1) * step) == 0;
}

static void decouple(stbc_decoder* decoder, const stbc_reception* piece, size_t count,
                     uint8_t* bits, float* llrs) {
    if (piece->csi_hold) {
        stbc_combiner_execute_held(decoder->combiner, piece->y, piece->csi, piece->noise_var, count,
                                   decoder->symbols, decoder->snr);
    } else {
        stbc_combiner_execute(decoder->combiner, piece->y, piece->csi, piece->noise_var, count,
                              decoder->symbols, decoder->snr);
    }
    if (llrs) {
        stbc_slicer_llrs(decoder->slicer, decoder->symbols, decoder->snr, NULL, count, llrs);
    } else {
        stbc_slicer_bits(decoder->slicer, decoder->symbols, decoder->snr, NULL, count, bits);
    }
    decoder->decoupled += count;
}

/* Decodes some of the `left` codewords that start at `piece`, and returns how many. Its first
 * matrix holds for `held` more codewords, if it is held at all. */
static size_t decode_piece(stbc_decoder* decoder, stbc_reception piece, size_t left, size_t held,
                           uint8_t* bits, float* llrs) {
    const size_t hold = piece.csi_hold;
    const size_t room = PIECE_FLOATS / stbc_evidence_size((int)decoder->n_symbols, 8) * 8;
    bool decoupled =
        decoder->combiner && (hold >= LONG_HOLD || (hold == 0 && holds(decoder, piece.csi, 0)));
    size_t count = stbc_min(left, decoupled ? PIECE_SYMBOLS / decoder->n_symbols : room);
    if (hold && (decoupled || held < hold)) {
        count = stbc_min(count, held);
    } else if (hold && hold < count && count < left) {
        count -= count % hold;
    } else if (!hold && decoder->combiner) {
        size_t alike = 1;
        while (alike < count && holds(decoder, piece.csi, alike) == decoupled) {
            alike++;
        }
        count = alike;
    }
    if (decoupled) {
        decouple(decoder, &piece, count, bits, llrs);
    } else {
        const stbc_evidence evidence = {decoder->evidence, (int)decoder->n_symbols, count,
                                        decoder->isa};
        stbc_evidence_set(&evidence, decoder->code, &piece);
        stbc_detector_run(decoder->detector, &evidence, bits, llrs);
    }
    return count;
}

static void decode(stbc_decoder* decoder, const stbc_reception* reception, size_t n_codewords,
                   uint8_t* bits, float* llrs) {
    const stbc_cf* y[STBC_MAX_RX];
    stbc_reception piece = *reception;
    piece.y = y;
    piece.n_rx = decoder->n_rx;
    piece.csi_rows = decoder->rows;
    stbc_detector_resume(decoder->detector, reception->csi_hold >= LONG_HOLD);
    if (decoder->combiner) {
        stbc_combiner_set_round(decoder->combiner, reception->round);
    }
    const size_t hold = reception->csi_hold;
    for (size_t done = 0; done < n_codewords;) {
        for (int rx = 0; rx < decoder->n_rx; rx++) {
            y[rx] = reception->y[rx] + done * decoder->n_slots;
        }
        piece.csi =
            reception->csi + (hold ? done / hold : done * decoder->n_slots) * matrix_size(decoder);
        const size_t at = done * decoder->n_bits;
        done += decode_piece(decoder, piece, n_codewords - done, hold ? hold - done % hold : 0,
                             bits ? bits + at : NULL, llrs ? llrs + at : NULL);
    }
}

void stbc_decoder_bits(stbc_decoder* decoder, const stbc_reception* reception, size_t n_codewords,
                       uint8_t* bits) {
    decode(decoder, reception, n_codewords, bits, NULL);
}

void stbc_decoder_llrs(stbc_decoder* decoder, const stbc_reception* reception, size_t n_codewords,
                       float* llrs) {
    decode(decoder, reception, n_codewords, NULL, llrs);
}
