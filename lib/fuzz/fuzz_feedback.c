/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Fuzzes the feedback parser, and a sender that hears any feedback, send times and clock. Whatever
 * it hears, its headers must be valid, and every packet must settle exactly once. */
#include <stbc/crc.h>
#include <stbc/star.h>

#include <stdlib.h>
#include <string.h>

enum { STEP_BYTES = 1 + STBC_FEEDBACK_BYTES, MOST_PACKETS = 1024 };

static void require(bool condition) {
    if (!condition) {
        abort();
    }
}

static void on_settled(void* settled, const stbc_sender_event* event) {
    require(event->number < MOST_PACKETS && ((uint8_t*)settled)[event->number]++ == 0);
}

static void send_all(stbc_sender* sender, unsigned max_rounds) {
    stbc_transmission next;
    while (stbc_sender_next(sender, &next)) {
        require(next.burst.backlog < STBC_MAX_WINDOW && next.burst.length > 0);
        require(next.burst.round < (next.burst.bytes ? max_rounds : STBC_MAX_NOTICES));
    }
}

static void hear(stbc_sender* sender, const uint8_t* data) {
    uint8_t bytes[STBC_FEEDBACK_BYTES];
    memcpy(bytes, data, sizeof bytes);
    const uint32_t crc = stbc_crc32(0, bytes, sizeof bytes - 4);
    for (size_t i = 0; i < 4; i++) {
        bytes[sizeof bytes - 1 - i] = (uint8_t)(crc >> (8 * i));
    }
    stbc_feedback feedback;
    if (stbc_feedback_unpack(bytes, sizeof bytes, &feedback, NULL) == STBC_OK) {
        uint8_t again[STBC_FEEDBACK_BYTES];
        stbc_feedback_pack(&feedback, again);
        require(memcmp(bytes, again, sizeof bytes) == 0);
    }
    stbc_sender_feedback(sender, bytes, sizeof bytes, NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    stbc_feedback feedback;
    stbc_error error;
    stbc_feedback_unpack(data, size, &feedback, &error);
    if (size == 0) {
        return 0;
    }
    static stbc_code* code;
    static stbc_alphabet* alphabet;
    if (!code) {
        code = stbc_code_create("siso", NULL);
        alphabet = stbc_alphabet_create("qpsk", NULL);
    }
    uint8_t settled[MOST_PACKETS] = {0};
    stbc_sender_config config = stbc_sender_defaults();
    config.max_rounds = 1 + data[0] % 4;
    config.processes = 1 + data[0] / 4;
    config.max_bytes = 1;
    config.handler = on_settled;
    config.context = settled;
    stbc_sender* sender = stbc_sender_create(&config, NULL);
    const stbc_sender_counters* counters = stbc_sender_get_counters(sender);

    for (size_t at = 1; at + STEP_BYTES <= size; at += STEP_BYTES) {
        const uint8_t* step = data + at + 1;
        double time = 0;
        memcpy(&time, step, sizeof time);
        switch (data[at] % 8) {
        case 0:
            for (int i = 0; i < step[0] && counters->offered < MOST_PACKETS; i++) {
                stbc_sender_offer(sender, code, alphabet, STBC_FEC_NONE, step, 1, NULL);
            }
            break;
        case 1:
            send_all(sender, config.max_rounds);
            break;
        case 2:
            stbc_sender_advance(sender, time);
            break;
        case 3:
            stbc_sender_pace(sender, step[8]);
            stbc_sender_sent(sender, &(stbc_burst){.sequence = step[9], .round = step[10]}, time);
            break;
        default:
            hear(sender, step);
        }
    }
    /* Now the receiver is silent, and time alone must end the transfer. */
    for (int step = 0; !stbc_sender_idle(sender); step++) {
        require(step < 10000);
        send_all(sender, config.max_rounds);
        stbc_sender_advance(sender, 100.0 * step);
    }
    require(counters->delivered + counters->given_up == counters->offered);
    stbc_sender_destroy(sender);
    return 0;
}
