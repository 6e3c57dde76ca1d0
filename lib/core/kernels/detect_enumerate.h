/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Exact max-log detection of eight codewords at once, by trying every value of a group. Included
 * once for each instruction set.
 *
 * The last digits are the columns of a tile and those before them its rows; the tile holds the
 * metric's terms among these digits. The outer digits that remain are walked depth first, and each
 * choice adds its cross terms to a list of costs: one for every value of a later outer digit, one
 * for every row and one for every column. A hypothesis then takes two additions and two minima. */
#ifndef STBC_KERNELS_DETECT_ENUMERATE_H
#define STBC_KERNELS_DETECT_ENUMERATE_H

#include "kernels/detect.h"
#include "kernels/lanes.h"

#define TILE_COLUMNS 16 /* unless one digit has more values */
#define TILE_ROWS 32
#define TILE_SIZE 512 /* 16 KiB, which stays in the first-level cache */

typedef struct {
    const stbc_group* group;
    int first_row_digit, first_column_digit; /* the digits before the rows are the outer ones */
    int rows, columns;
    int start[STBC_AXES + 1]; /* in a list, of each outer digit's values and then of the rows */
    int length;               /* of a list */
    lanes* tile;
    lanes* cross[STBC_AXES][2]; /* what a unit on an outer digit's axis adds to a list */
    lanes* least;               /* a list: the least metric seen with each entry */
} enumeration;

LANES_INLINE lanes g_of(const stbc_group* group, int i, int j) {
    return ((const lanes*)group->block)[stbc_g_entry(i, j)];
}

/* For each value of `digit`, its terms of x'Gx - 2z'x that involve no other digit. */
static void own_terms(const stbc_group* group, const stbc_digit* digit, lanes* out) {
    const stbc_values* values = digit->values;
    const lanes* z = (const lanes*)group->block + stbc_z_entry(group->n, 0);
    const int a = digit->axis[0], b = digit->axis[1];
    for (int c = 0; c < values->count; c++) {
        const lanes x = lanes_of(values->x[0][c]);
        out[c] = x * lanes_fma(g_of(group, a, a), x, -2.0F * z[a]);
        if (values->n_axes == 2) {
            const lanes y = lanes_of(values->x[1][c]);
            const lanes pull = 2.0F * lanes_fma(g_of(group, a, b), x, -z[b]);
            out[c] = lanes_fma(y, lanes_fma(g_of(group, b, b), y, pull), out[c]);
        }
    }
}

/* For each joint value of the digits from `first` to before `end`, with the last one changing
 * fastest, their cross terms with a unit on `axis`. */
static void cross_terms(const stbc_group* group, int axis, int first, int end, lanes* out) {
    int size = 1;
    out[0] = lanes_of(0);
    for (int d = end - 1; d >= first; d--) {
        const stbc_digit* digit = group->digit[d];
        const stbc_values* values = digit->values;
        const lanes re = 2.0F * g_of(group, axis, digit->axis[0]);
        const lanes im = 2.0F * g_of(group, axis, digit->axis[1]);
        for (int c = values->count - 1; c >= 0; c--) {
            const lanes term = lanes_fma(re, lanes_of(values->x[0][c]), im * values->x[1][c]);
            for (int i = 0; i < size; i++) {
                out[c * size + i] = out[i] + term;
            }
        }
        size *= values->count;
    }
}

/* Grows the tile one digit at a time, from the last. `spare` is free space. */
static void fill_tile(const enumeration* e, lanes* spare) {
    const stbc_group* group = e->group;
    lanes* tile = e->tile;
    const int last = group->n_digits - 1;
    own_terms(group, group->digit[last], tile);
    int size = group->digit[last]->values->count;
    for (int d = last - 1; d >= e->first_row_digit; d--) {
        const stbc_digit* digit = group->digit[d];
        const stbc_values* values = digit->values;
        lanes *own = spare, *re = own + values->count, *im = re + size;
        own_terms(group, digit, own);
        for (int a = 0; a < values->n_axes; a++) {
            cross_terms(group, digit->axis[a], d + 1, last + 1, a ? im : re);
        }
        for (int c = values->count - 1; c >= 0; c--) {
            const lanes x = lanes_of(values->x[0][c]), y = lanes_of(values->x[1][c]), base = own[c];
            lanes* part = tile + c * size;
            for (int i = 0; i < size; i++) {
                part[i] = lanes_fma(x, re[i], tile[i] + base);
            }
            for (int i = 0; values->n_axes == 2 && i < size; i++) {
                part[i] = lanes_fma(y, im[i], part[i]);
            }
        }
        size *= values->count;
    }
}

/* Every hypothesis in `width` columns of the tile, from `column` on. Returns the least metric. */
LANES_INLINE lanes sweep_columns(const enumeration* e, const lanes* costs, lanes base, int column,
                                 int width) {
    const int rows = e->rows, columns = e->columns;
    lanes* least_row = e->least + e->start[e->first_row_digit];
    const lanes* tile = e->tile + column;
    lanes cost[4], least[4];
    for (int j = 0; j < width; j++) {
        cost[j] = base + costs[rows + column + j];
        least[j] = lanes_of(STBC_FAR);
    }
#pragma GCC unroll 2
    for (int row = 0; row < rows; row++, tile += columns) {
        lanes metric[4];
        for (int j = 0; j < width; j++) {
            metric[j] = (tile[j] + cost[j]) + costs[row];
            least[j] = lanes_min(least[j], metric[j]);
        }
        lanes across = lanes_min(metric[0], metric[1]);
        if (width == 4) {
            across = lanes_min(across, lanes_min(metric[2], metric[3]));
        }
        least_row[row] = lanes_min(across, least_row[row]);
    }
    lanes best = least[0];
    for (int j = 0; j < width; j++) {
        least_row[rows + column + j] = lanes_min(least[j], least_row[rows + column + j]);
        best = lanes_min(best, least[j]);
    }
    return best;
}

/* Every hypothesis below outer digit `d`, given the metric so far and the list of `costs`, which
 * has room for the deeper lists behind it. Leaves the least metric in `metric`. */
static void walk(const enumeration* e, int d, lanes* costs, lanes* metric) {
    const lanes base = *metric;
    const int start = e->start[d];
    lanes best = lanes_of(STBC_FAR);
    if (d < e->first_row_digit) {
        const stbc_values* values = e->group->digit[d]->values;
        const lanes *re = e->cross[d][0], *im = e->cross[d][1];
        const int later = start + values->count, length = e->length;
        lanes* next = costs + length;
        for (int c = 0; c < values->count; c++) {
            const lanes x = lanes_of(values->x[0][c]), y = lanes_of(values->x[1][c]);
            for (int i = later; i < length; i++) {
                next[i] = lanes_fma(x, re[i], costs[i]);
            }
            for (int i = later; values->n_axes == 2 && i < length; i++) {
                next[i] = lanes_fma(y, im[i], next[i]);
            }
            lanes below = base + costs[start + c];
            walk(e, d + 1, next, &below);
            e->least[start + c] = lanes_min(below, e->least[start + c]);
            best = lanes_min(best, below);
        }
    } else if (e->columns == 2) {
        best = sweep_columns(e, costs + start, base, 0, 2);
    } else {
        for (int column = 0; column < e->columns; column += 4) {
            best = lanes_min(best, sweep_columns(e, costs + start, base, column, 4));
        }
    }
    *metric = best;
}

LANES_INLINE void write_llrs(const stbc_digit* digit, const lanes* least, int_lanes wanted,
                             stbc_verdict* verdict) {
    const stbc_values* values = digit->values;
    for (int b = 0; b < values->n_bits; b++) {
        lanes zero = lanes_of(STBC_FAR), one = zero;
        for (int c = 0; c < values->count; c++) {
            if (values->label[c] >> b & 1) {
                one = lanes_min(least[c], one);
            } else {
                zero = lanes_min(least[c], zero);
            }
        }
        lanes* llr = (lanes*)verdict->llr[digit->bit[b]];
        *llr = lanes_select(wanted, zero - one, *llr);
    }
}

/* The LLRs of the digits from `first` to before `end`, from the least metric with each of their
 * `size` joint values. Folds `least` up as it goes, leaving the least of all in least[0]. */
static void judge(const stbc_group* group, int first, int end, lanes* least, int size, lanes* spare,
                  stbc_verdict* verdict) {
    const int_lanes wanted = lanes_in(group->wanted);
    for (int d = first; d < end; d++) {
        const int count = group->digit[d]->values->count;
        size >>= __builtin_ctz((unsigned)count);
        for (int c = 0; c < count; c++) {
            lanes best = lanes_of(STBC_FAR);
            for (int i = 0; i < size; i++) {
                best = lanes_min(best, least[c * size + i]);
                least[i] = lanes_min(least[i], least[c * size + i]);
            }
            spare[c] = best;
        }
        write_llrs(group->digit[d], spare, wanted, verdict);
    }
}

static void shape_tile(enumeration* e) {
    const stbc_digit* const* digit = e->group->digit;
    int d = e->group->n_digits - 1;
    e->columns = digit[d]->values->count;
    while (d > 0 && e->columns * digit[d - 1]->values->count <= TILE_COLUMNS) {
        e->columns *= digit[--d]->values->count;
    }
    e->first_column_digit = d;
    e->rows = 1;
    while (d > 0 && e->rows * digit[d - 1]->values->count <= TILE_ROWS &&
           e->rows * digit[d - 1]->values->count * e->columns <= TILE_SIZE) {
        e->rows *= digit[--d]->values->count;
    }
    e->first_row_digit = d;
    e->start[0] = 0;
    for (int outer = 0; outer < d; outer++) {
        e->start[outer + 1] = e->start[outer] + digit[outer]->values->count;
    }
    e->length = e->start[d] + e->rows + e->columns;
}

/* Fills in the outer digits' cross terms from `spare` on, and returns the space after them. */
static lanes* fill_cross(enumeration* e, lanes* spare) {
    const stbc_group* group = e->group;
    const int n_outer = e->first_row_digit;
    for (int d = 0; d < n_outer; d++) {
        for (int a = 0; a < group->digit[d]->values->n_axes; a++, spare += e->length) {
            const int axis = group->digit[d]->axis[a];
            e->cross[d][a] = e->cross[d][1] = spare;
            for (int later = d + 1; later < n_outer; later++) {
                cross_terms(group, axis, later, later + 1, spare + e->start[later]);
            }
            lanes* rows = spare + e->start[n_outer];
            cross_terms(group, axis, n_outer, e->first_column_digit, rows);
            cross_terms(group, axis, e->first_column_digit, group->n_digits, rows + e->rows);
        }
    }
    return spare;
}

static void enumerate(const stbc_group* group, stbc_enumeration* scratch, stbc_verdict* verdict) {
    enumeration e;
    e.group = group;
    shape_tile(&e);
    e.tile = (lanes*)scratch->pool;
    e.least = e.tile + e.rows * e.columns;
    fill_tile(&e, e.least);

    lanes *columns = e.tile, *spare = e.least;
    if (e.first_column_digit > 0) {
        const int n_outer = e.first_row_digit;
        lanes* costs = spare = fill_cross(&e, e.least + e.length);
        for (int i = 0; i < e.length; i++) {
            costs[i] = lanes_of(0);
            e.least[i] = lanes_of(STBC_FAR);
        }
        for (int d = 0; d < n_outer; d++) {
            own_terms(group, group->digit[d], costs + e.start[d]);
        }
        lanes metric = lanes_of(0);
        walk(&e, 0, costs, &metric);
        for (int d = 0; d < n_outer; d++) {
            write_llrs(group->digit[d], e.least + e.start[d], lanes_in(group->wanted), verdict);
        }
        lanes* rows = e.least + e.start[n_outer];
        judge(group, n_outer, e.first_column_digit, rows, e.rows, spare, verdict);
        columns = rows + e.rows;
    }
    judge(group, e.first_column_digit, group->n_digits, columns, e.columns, spare, verdict);
    *(lanes*)verdict->metric += (lanes)((int_lanes)columns[0] & lanes_in(group->wanted));
}

#endif
