/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The iterative turbo decoder. Its sixteen lanes hold a frame each, or the windows of one frame. */
#include <stbc/turbo.h>

#include "base/support.h"
#include "fec/quantise.h"
#include "kernels/turbo.h"

#include <stdlib.h>
#include <string.h>

enum {
    LANES = STBC_TURBO_LANES,
    MAX_WINDOW = (STBC_TURBO_MAX_BITS + LANES - 1) / LANES,
    /* Steps that a window's metrics run through its neighbours first. At rate 4/5 only one step in
     * eight has a parity bit, so the trellis forgets slowly. */
    WARM_UP = 96,
    FEWEST_IN_BATCH = 8, /* fewer frames are quicker one by one */
};

/* The arrays, in the order in which this constituent meets the bits. */
typedef struct {
    stbc_turbo_row* systematic;
    stbc_turbo_row* parity;
    stbc_turbo_metrics tail;             /* backward metrics at the end of each lane's frame */
    stbc_turbo_metrics alpha, beta;      /* at the two ends of each lane */
    uint16_t order[STBC_TURBO_MAX_BITS]; /* for each step, the other constituent's step */
    uint16_t source[MAX_WINDOW * LANES]; /* the same for each cell of a frame in windows */
} constituent;

struct stbc_turbo {
    stbc_turbo_config config;
    const stbc_turbo_kernels* kernels;
    stbc_turbo_metrics* history; /* the one allocation, which the rows follow */
    stbc_turbo_row *input, *output, *posterior;
    size_t bits;   /* that the tables are for */
    size_t window; /* steps in a lane, for a lone frame */
    constituent half[2];
    uint16_t cell[STBC_TURBO_MAX_BITS]; /* of each step of a frame in windows */
    int16_t values[3 * STBC_TURBO_MAX_BITS + STBC_TURBO_TAIL_BITS];
};

/* The frames that are decoded together: one in windows, or several side by side. */
typedef struct {
    size_t first, count;
    const float* llr;
    uint8_t* decisions;
    stbc_turbo_check* check;
    void* context;
} group;

stbc_turbo_config stbc_turbo_defaults(void) {
    return (stbc_turbo_config){.iterations = 8};
}

stbc_turbo* stbc_turbo_create(const stbc_turbo_config* config, stbc_error* error) {
    stbc_isa isa;
    if (!stbc_in_range("iterations", config->iterations, 1, 64, error) ||
        stbc_isa_resolve(config->isa, &isa, error) != STBC_OK)
        return NULL;
    stbc_turbo* turbo = stbc_allocate(1, sizeof *turbo, error);
    if (!turbo)
        return NULL;
    turbo->config = *config;
    turbo->kernels = stbc_turbo_kernels_for(isa);

    stbc_turbo_row** arrays[] = {&turbo->input,          &turbo->output,
                                 &turbo->posterior,      &turbo->half[0].systematic,
                                 &turbo->half[0].parity, &turbo->half[1].systematic,
                                 &turbo->half[1].parity};
    const size_t rows = (config->batch ? STBC_TURBO_MAX_BITS : MAX_WINDOW) + 1;
    turbo->history = stbc_allocate(
        rows, sizeof(stbc_turbo_metrics) + STBC_COUNT(arrays) * sizeof(stbc_turbo_row), error);
    if (!turbo->history) {
        free(turbo);
        return NULL;
    }
    for (size_t i = 0; i < STBC_COUNT(arrays); i++)
        *arrays[i] = (stbc_turbo_row*)(turbo->history + rows) + i * rows;
    return turbo;
}

void stbc_turbo_destroy(stbc_turbo* turbo) {
    if (turbo)
        free(turbo->history);
    free(turbo);
}

/* Rows as one array of cells: step x LANES + lane. */
static inline int16_t* cells(stbc_turbo_row* rows) {
    return (int16_t*)rows;
}

/* Makes the tables for a frame size. Windows are filled out with known zeros ahead of the frame,
 * which keep the encoder in state 0; their source is the cell past the last. */
static bool prepare(stbc_turbo* turbo, size_t bits) {
    if (bits == turbo->bits)
        return bits != 0;
    uint16_t* order = turbo->half[1].order;
    if (stbc_turbo_interleaver(bits, order, NULL) != STBC_OK)
        return false;
    turbo->bits = bits;
    turbo->window = stbc_divide_up(bits, LANES);

    const size_t n_cells = turbo->window * LANES;
    size_t position = 0;
    for (size_t lane = 0; lane < LANES; lane++)
        for (size_t cell = lane; cell < n_cells; cell += LANES, position++) {
            turbo->half[0].source[cell] = turbo->half[1].source[cell] = (uint16_t)n_cells;
            if (position + bits >= n_cells)
                turbo->cell[position + bits - n_cells] = (uint16_t)cell;
        }
    for (size_t k = 0; k < bits; k++) {
        turbo->half[0].order[order[k]] = (uint16_t)k;
        turbo->half[1].source[turbo->cell[k]] = turbo->cell[order[k]];
        turbo->half[0].source[turbo->cell[order[k]]] = turbo->cell[k];
    }
    return true;
}

/* Brings the other constituent's rows into the order of `half`. */
static void interleave(const stbc_turbo* turbo, const constituent* half, bool lone,
                       stbc_turbo_row* from, int16_t padding, stbc_turbo_row* restrict to) {
    if (!lone) {
        for (size_t k = 0, bits = turbo->bits; k < bits; k++)
            to[k] = from[half->order[k]];
        return;
    }
    const size_t n_cells = turbo->window * LANES;
    cells(from)[n_cells] = padding;
    for (size_t row = 0; row < n_cells; row += LANES)
#pragma GCC unroll 16
        for (size_t lane = 0; lane < LANES; lane++)
            cells(to)[row + lane] = cells(from)[half->source[row + lane]];
}

/* From each state the tail takes one path, so its score is the state's backward metric. */
static void score_tail(const int16_t* tail, size_t lane, stbc_turbo_metrics* beta) {
    for (unsigned start = 0; start < STBC_TURBO_STATES; start++) {
        int score = 0;
        for (unsigned state = start, k = 0; state != 0; state >>= 1, k += 2)
            score += ((state ^ (state >> 1)) & 1 ? tail[k] : 0) +
                     ((state ^ (state >> 2)) & 1 ? tail[k + 1] : 0);
        beta->state[start].lane[lane] = (int16_t)score;
    }
}

static void spread(const stbc_turbo* turbo, const int16_t* values, bool lone, size_t lane,
                   stbc_turbo_row* rows) {
    const size_t bits = turbo->bits;
    if (!lone) {
        for (size_t k = 0; k < bits; k++)
            rows[k].lane[lane] = values[k];
        return;
    }
    for (size_t k = 0; k < turbo->window * LANES - bits; k++)
        rows[k % turbo->window].lane[k / turbo->window] = -STBC_TURBO_CHANNEL_MAX;
    for (size_t k = 0; k < bits; k++)
        cells(rows)[turbo->cell[k]] = values[k];
}

static void load(stbc_turbo* turbo, const group* frames) {
    const size_t bits = turbo->bits;
    const size_t length = 3 * bits + STBC_TURBO_TAIL_BITS;
    const bool lone = frames->count == 1;
    for (size_t lane = 0; lane < frames->count; lane++) {
        const float* llr = frames->llr + (frames->first + lane) * length;
        stbc_llr_quantise(llr, length, stbc_llr_scale(llr, bits), turbo->values);
        spread(turbo, turbo->values, lone, lane, turbo->half[0].systematic);
        for (size_t h = 0; h < 2; h++) {
            spread(turbo, turbo->values + (h + 1) * bits, lone, lane, turbo->half[h].parity);
            score_tail(turbo->values + 3 * bits + h * STBC_TURBO_TAIL_BITS / 2, lane,
                       &turbo->half[h].tail);
        }
    }
    interleave(turbo, &turbo->half[1], lone, turbo->half[0].systematic, -STBC_TURBO_CHANNEL_MAX,
               turbo->half[1].systematic);
    for (size_t h = 0; h < 2; h++)
        turbo->half[h].alpha = turbo->half[h].beta = (stbc_turbo_metrics){0};
}

static inline int16_t start_metric(size_t state) {
    return state == 0 ? 0 : STBC_TURBO_UNREACHED;
}

static void start_frames(constituent* half) {
    half->beta = half->tail;
    for (size_t s = 0; s < STBC_TURBO_STATES; s++)
        for (size_t lane = 0; lane < LANES; lane++)
            half->alpha.state[s].lane[lane] = start_metric(s);
}

/* Each window starts from the metrics that its neighbours ended with. */
static void hand_over(constituent* half) {
    const size_t all_but_one = sizeof half->alpha - sizeof(int16_t);
    memmove(cells(half->alpha.state) + 1, &half->alpha, all_but_one);
    memmove(&half->beta, cells(half->beta.state) + 1, all_but_one);
    for (size_t s = 0; s < STBC_TURBO_STATES; s++) {
        half->alpha.state[s].lane[0] = start_metric(s);
        half->beta.state[s].lane[LANES - 1] = half->tail.state[s].lane[0];
    }
}

/* A long window warms up from nothing over the near end of its neighbours. Short ones go on from
 * the last iteration's metrics, through as many whole windows as it takes. */
static void start_windows(const stbc_turbo* turbo, constituent* half, const stbc_turbo_row* input) {
    const size_t steps = stbc_min(turbo->window, WARM_UP);
    const size_t skipped = turbo->window - steps;
    if (skipped > 0)
        half->alpha = half->beta = (stbc_turbo_metrics){0};
    else
        hand_over(half);
    for (size_t passes = stbc_min(WARM_UP / steps, LANES - 1); passes > 0; passes--) {
        turbo->kernels->forward(input + skipped, half->parity + skipped, steps, &half->alpha);
        turbo->kernels->backward(input, half->parity, steps, &half->beta);
        hand_over(half);
    }
}

static void half_iteration(stbc_turbo* turbo, bool lone, size_t number) {
    constituent* half = &turbo->half[number % 2];
    const stbc_turbo_pass pass = {.steps = lone ? turbo->window : turbo->bits,
                                  .systematic = half->systematic,
                                  .input = number == 0 ? half->systematic : turbo->input,
                                  .parity = half->parity,
                                  .history = turbo->history,
                                  .output = turbo->output,
                                  .posterior = turbo->posterior};
    if (number > 0)
        interleave(turbo, half, lone, turbo->output,
                   -(STBC_TURBO_CHANNEL_MAX + STBC_TURBO_EXTRINSIC_MAX), turbo->input);
    if (lone)
        start_windows(turbo, half, pass.input);
    else
        start_frames(half);
    turbo->kernels->sweep(&pass, &half->alpha, &half->beta);
}

static void decide(const stbc_turbo* turbo, bool lone, size_t lane, bool interleaved,
                   uint8_t* restrict decisions) {
    const int16_t* posterior = cells(turbo->posterior) + lane;
    const uint16_t* order = turbo->half[1].order;
    for (size_t k = 0, bits = turbo->bits; k < bits; k++)
        decisions[interleaved ? order[k] : k] = posterior[lone ? turbo->cell[k] : k * LANES] > 0;
}

static size_t decode_group(stbc_turbo* turbo, const group* frames) {
    const bool lone = frames->count == 1;
    const size_t last = 2 * (size_t)turbo->config.iterations - 1;
    bool accepted[LANES] = {false};
    size_t n_accepted = 0;
    load(turbo, frames);
    for (size_t number = 0; number <= last && n_accepted < frames->count; number++) {
        half_iteration(turbo, lone, number);
        const bool whole = number % 2 == 1;
        if (frames->check ? !whole && number > 0 : number < last)
            continue;
        for (size_t lane = 0; lane < frames->count; lane++) {
            if (accepted[lane])
                continue;
            const size_t frame = frames->first + lane;
            uint8_t* decisions = frames->decisions + frame * turbo->bits;
            decide(turbo, lone, lane, whole, decisions);
            accepted[lane] = frames->check && frames->check(frames->context, frame, decisions);
            n_accepted += accepted[lane];
        }
    }
    return n_accepted;
}

size_t stbc_turbo_decode(stbc_turbo* turbo, size_t bits, size_t n_frames, const float* llr,
                         uint8_t* decisions, stbc_turbo_check* check, void* context) {
    if (!prepare(turbo, bits))
        return 0;
    group frames = {.llr = llr, .check = check, .context = context};
    frames.decisions = decisions;
    size_t n_accepted = 0;
    for (; frames.first < n_frames; frames.first += frames.count) {
        const size_t left = n_frames - frames.first;
        frames.count = turbo->config.batch && left >= FEWEST_IN_BATCH ? stbc_min(left, LANES) : 1;
        n_accepted += decode_group(turbo, &frames);
    }
    return n_accepted;
}
