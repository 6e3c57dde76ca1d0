/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Feeds the file receiver packets, each led by its length, and checks its books. */
#include <stbc/transfer.h>
#include <stdlib.h>

#define MAX_SIZE 70000

static void require(bool condition) {
    if (!condition) {
        abort();
    }
}

int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    stbc_file_receiver* receiver = stbc_file_receiver_create(MAX_SIZE, NULL);
    uint64_t written = 0;
    for (size_t at = 0; at < size && at + data[at] < size; at += 1 + data[at]) {
        stbc_piece piece;
        const stbc_piece_verdict verdict =
            stbc_file_receiver_accept(receiver, data + at + 1, data[at], &piece);
        if (verdict == STBC_PIECE_FIRST || verdict == STBC_PIECE_NEW) {
            const stbc_file_info* file = stbc_file_receiver_file(receiver);
            require(piece.size + STBC_PIECE_HEADER == data[at]);
            require(piece.offset + piece.size <= file->size && file->size <= MAX_SIZE);
            written = (verdict == STBC_PIECE_NEW ? written : 0) + piece.size;
        }
    }
    /* What was written and what is missing make up the file. */
    uint64_t begin = 0;
    uint64_t end = 0;
    while (stbc_file_receiver_missing(receiver, end, &begin, &end)) {
        require(begin < end);
        written += end - begin;
    }
    const stbc_file_info* file = stbc_file_receiver_file(receiver);
    require(written == (file ? file->size : 0));
    stbc_file_receiver_destroy(receiver);
    return 0;
}
