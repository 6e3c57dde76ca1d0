/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The deframer, given bursts that are cut, scaled, turned, damaged or carry another's header. What
 * it gives out must be finite and as long as it announced, and a clean burst must follow. */
#include "modem/framer.h"

#include <complex.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { ANTENNAS = STBC_MODEM_MAX_ANTENNAS, PIECE = 1024, MAX_STEPS = 6, LAST_SEQUENCE = 4242 };

typedef struct {
    uint8_t shape, length, kept, piece, level, turn, action, place, run;
    uint8_t damage[sizeof(stbc_cf)];
    uint8_t header[HEADER_FIELD_BYTES];
} step;

typedef struct {
    stbc_framer* framer;
    stbc_deframer* deframer;
    stbc_deframer_config config;
    size_t unread;
    uint16_t sequence; /* of the last burst announced */
} link;

static void require(bool condition) {
    if (!condition) {
        abort();
    }
}

static void require_finite(const stbc_cf* values, size_t n) {
    static const stbc_cf zeros[PIECE * ANTENNAS * ANTENNAS];
    if (memcmp((const char*)values, (const char*)zeros, n * sizeof *values) == 0) {
        return; /* a cut burst gives up to a million of these */
    }
    for (size_t i = 0; i < n; i++) {
        require(isfinite(crealf(values[i])) && isfinite(cimagf(values[i])));
    }
}

static void read_slots(link* l) {
    static stbc_cf slots[ANTENNAS][PIECE], csi[PIECE * ANTENNAS * ANTENNAS];
    stbc_cf* const out[] = {slots[0], slots[1], slots[2], slots[3]};
    const size_t n = stbc_deframer_read(l->deframer, out, csi, PIECE);
    require(n > 0 && n <= l->unread);
    l->unread -= n;
    require_finite(csi, n * l->config.n_rx * l->config.max_tx);
    for (size_t r = 0; r < l->config.n_rx; r++) {
        require_finite(slots[r], n);
    }
}

static void drain(link* l) {
    stbc_deframer_report report;
    for (stbc_deframer_event event;
         (event = stbc_deframer_next(l->deframer, &report)) != STBC_DEFRAMER_NEEDS_INPUT;) {
        if (event == STBC_DEFRAMER_SLOTS) {
            read_slots(l);
        } else if (event == STBC_DEFRAMER_BURST) {
            require(l->unread == 0 && report.noise_var > 0 && isfinite(report.noise_var));
            l->unread = report.burst.length;
            l->sequence = report.burst.sequence;
        }
    }
}

static void push(link* l, stbc_cf samples[ANTENNAS][PIECE], size_t n) {
    for (size_t at = 0; at < n; drain(l)) {
        const stbc_cf* const in[] = {samples[0] + at, samples[1] + at, samples[2] + at,
                                     samples[3] + at};
        const size_t taken = stbc_deframer_push(l->deframer, in, n - at);
        require(taken > 0);
        at += taken;
    }
}

/* Sends the burst just begun, each antenna to its own, spoiled as the step says. */
static void send(link* l, const step* s) {
    static stbc_cf slots[PIECE], samples[ANTENNAS][PIECE];
    const stbc_cf* const in[] = {slots, slots, slots, slots};
    stbc_cf* const out[] = {samples[0], samples[1], samples[2], samples[3]};
    const size_t total = stbc_framer_remaining(l->framer), kept = total - total * s->kept / 256;
    const size_t place = total * s->place / 256;
    const stbc_cf turn = cexpf(I * 0.003F * (float)(int8_t)s->turn);
    stbc_cf factor = ldexpf(1, (int8_t)s->level);
    for (size_t i = 0; i < PIECE; i++) {
        slots[i] = i % 3 ? 0.5F : -0.5F * I;
    }
    for (size_t at = 0, taken = 0; at < kept;) {
        const size_t room = PIECE - 4 * (size_t)s->piece;
        const size_t n = stbc_framer_execute(l->framer, in, PIECE, &taken, out,
                                             room < kept - at ? room : kept - at);
        for (size_t i = 0; i < n; i++, at++, factor *= turn) {
            for (size_t r = 0; r < ANTENNAS; r++) {
                samples[r][i] *= factor;
            }
            if (at >= place && at - place < (size_t)s->run * s->run) {
                memcpy(&samples[s->action / 4 % ANTENNAS][i], s->damage, sizeof(stbc_cf));
            }
        }
        push(l, samples, n);
    }
}

static void take_step(link* l, const step* s) {
    stbc_burst burst = {.n_tx = 1 + s->shape % ANTENNAS,
                        .n_slots = 1 + s->shape / ANTENNAS % STBC_MAX_SLOTS};
    const unsigned slots = s->length * (s->length == 255 && s->shape >= 192 ? 100U : 4U);
    burst.length = burst.n_slots * (1 + slots / burst.n_slots);
    require(stbc_framer_begin(l->framer, &burst, NULL) == STBC_OK);
    if (s->action & 1) {
        uint8_t header[HEADER_BYTES];
        memcpy(header, s->header, sizeof s->header);
        stbc_header_seal(header);
        stbc_framer_set_header(l->framer, header);
    }
    send(l, s);
    if (s->action & 2) {
        stbc_deframer_gap(l->deframer);
        drain(l);
        require(l->unread == 0);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    if (size == 0) {
        return 0;
    }
    stbc_framer_config framing = stbc_framer_defaults();
    framing.max_tx = ANTENNAS;
    framing.pad_before = framing.pad_after = data[0] / 16 * 9U;
    link l = {.config = {.n_rx = 1 + data[0] % ANTENNAS, .max_tx = 1 + data[0] / 4 % ANTENNAS}};
    l.framer = stbc_framer_create(&framing, NULL);
    static stbc_deframer* deframers[ANTENNAS * ANTENNAS]; /* kept, as they are slow to make */
    stbc_deframer** deframer = &deframers[data[0] % (ANTENNAS * ANTENNAS)];
    l.deframer = *deframer = *deframer ? *deframer : stbc_deframer_create(&l.config, NULL);
    stbc_deframer_reset(l.deframer);
    for (size_t i = 0, at = 1; i < MAX_STEPS && at < size; i++, at += sizeof(step)) {
        step s = {0};
        memcpy(&s, data + at, size - at < sizeof s ? size - at : sizeof s);
        take_step(&l, &s);
    }

    static stbc_cf silence[ANTENNAS][PIECE];
    const stbc_burst last = {.length = 100, .n_tx = 1, .n_slots = 1, .sequence = LAST_SEQUENCE};
    push(&l, silence, PIECE);
    require(stbc_framer_begin(l.framer, &last, NULL) == STBC_OK);
    send(&l, &(step){0});
    require(l.sequence == LAST_SEQUENCE && l.unread == 0);
    stbc_framer_destroy(l.framer);
    return 0;
}
