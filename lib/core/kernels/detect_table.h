/* SPDX-License-Identifier: GPL-3.0-or-later */
/* All the detection kernels, compiled for the instruction set of the file that includes this. */
#ifndef STBC_KERNELS_DETECT_TABLE_H
#define STBC_KERNELS_DETECT_TABLE_H

#include "kernels/detect_enumerate.h"
#include "kernels/detect_evidence.h"
#include "kernels/detect_sphere.h"

static const stbc_detect_kernels detect_table = {
    .gather = gather,
    .information = information,
    .partition = partition,
    .equalise = equalise,
    .enumerate = enumerate,
    .sphere = sphere,
};

#endif
