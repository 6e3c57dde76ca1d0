// SPDX-License-Identifier: GPL-3.0-or-later
// The turbo code against IT++, and its instruction sets against each other.
#include "testing/itpp_turbo.h"

#include <cppunit/extensions/HelperMacros.h>

#include <limits>
#include <memory>
#include <string>

namespace {

using testing::noisy_frames;
using decoder = std::unique_ptr<stbc_turbo, void (*)(stbc_turbo*)>;

decoder make_decoder(bool batch, stbc_isa isa = STBC_ISA_AUTO) {
    stbc_turbo_config config = stbc_turbo_defaults();
    config.batch = batch;
    config.isa = isa;
    return {stbc_turbo_create(&config, nullptr), stbc_turbo_destroy};
}

std::vector<uint8_t> decode(const decoder& turbo, const noisy_frames& frames) {
    std::vector<uint8_t> decisions(frames.sent.size());
    stbc_turbo_decode(turbo.get(), frames.bits, frames.count, frames.llr.data(), decisions.data(),
                      nullptr, nullptr);
    return decisions;
}

} // namespace

class qa_turbo : public CppUnit::TestFixture {
    CPPUNIT_TEST_SUITE(qa_turbo);
    CPPUNIT_TEST(interleaver_equals_itpp);
    CPPUNIT_TEST(encoder_equals_itpp);
    CPPUNIT_TEST(decoder_is_within_a_tenth_of_a_db_of_itpp);
    CPPUNIT_TEST(windows_are_within_a_tenth_of_a_db_of_whole_frames);
    CPPUNIT_TEST(instruction_sets_agree);
    CPPUNIT_TEST(any_scale_and_broken_llrs_decode);
    CPPUNIT_TEST(an_accepted_frame_is_final);
    CPPUNIT_TEST(bad_settings_are_refused);
    CPPUNIT_TEST_SUITE_END();

    void interleaver_equals_itpp() {
        std::vector<uint16_t> order(STBC_TURBO_MAX_BITS);
        for (int bits = STBC_TURBO_MIN_BITS; bits <= STBC_TURBO_MAX_BITS; bits++) {
            CPPUNIT_ASSERT_EQUAL(STBC_OK, stbc_turbo_interleaver(bits, order.data(), nullptr));
            const itpp::ivec expected = itpp::wcdma_turbo_interleaver_sequence(bits);
            CPPUNIT_ASSERT_MESSAGE(
                std::to_string(bits),
                std::equal(order.begin(), order.begin() + bits, expected._data()));
        }
    }

    void encoder_equals_itpp() {
        for (const int bits : {40, 41, 159, 160, 378, 500, 800, 2300, 3200, 5114}) {
            const noisy_frames frames(bits, bits, 8, 0, bits);
            testing::itpp_turbo peer(bits);
            std::vector<uint16_t> order(bits);
            std::vector<uint8_t> codeword(frames.length);
            stbc_turbo_interleaver(bits, order.data(), nullptr);
            for (size_t f = 0; f < frames.count; f++) {
                stbc_turbo_encode(bits, order.data(), &frames.sent[f * bits], codeword.data());
                CPPUNIT_ASSERT(codeword == peer.encode(&frames.sent[f * bits]));
            }
        }
    }

    // Both meet the same noise, ours 0.1 dB less of it, so the counts differ far less than chance.
    static void compare_with_itpp(size_t parity, double ebn0_db) {
        const noisy_frames theirs(378, parity, 800, ebn0_db, 7);
        testing::itpp_turbo peer(378);
        std::vector<uint8_t> decisions(theirs.sent.size());
        for (size_t f = 0; f < theirs.count; f++)
            peer.decode(peer.convert(&theirs.llr[f * theirs.length]), &decisions[f * theirs.bits]);
        const size_t allowed = theirs.errors(decisions);
        CPPUNIT_ASSERT(allowed > 40 && allowed < 400);
        const noisy_frames ours(378, parity, 800, ebn0_db + 0.1, 7);
        for (const bool batch : {false, true})
            CPPUNIT_ASSERT_LESS(allowed, ours.errors(decode(make_decoder(batch), ours)));
    }

    void decoder_is_within_a_tenth_of_a_db_of_itpp() {
        compare_with_itpp(45, 3.0);
        compare_with_itpp(378, 0.8);
    }

    void windows_are_within_a_tenth_of_a_db_of_whole_frames() {
        for (const auto& [bits, ebn0_db] :
             {std::pair{40, 3.5}, {128, 3.5}, {800, 2.9}, {1600, 2.8}, {5114, 2.6}}) {
            const size_t count = std::max(96, 160000 / bits);
            const noisy_frames whole(bits, bits / 8, count, ebn0_db, 3);
            const noisy_frames windowed(bits, bits / 8, count, ebn0_db + 0.1, 3);
            const size_t allowed = whole.errors(decode(make_decoder(true), whole));
            CPPUNIT_ASSERT(allowed > 10 && allowed < count);
            CPPUNIT_ASSERT_LESS(allowed, windowed.errors(decode(make_decoder(false), windowed)));
        }
    }

    // At 0 dB the decisions are mostly wrong, so they show any difference in the arithmetic.
    void instruction_sets_agree() {
        for (const stbc_isa isa : {STBC_ISA_AVX2, STBC_ISA_NEON}) {
            if (!stbc_isa_available(isa))
                continue;
            const decoder vector = make_decoder(true, isa);
            const decoder plain = make_decoder(true, STBC_ISA_GENERIC);
            for (const size_t bits : {40, 49, 378, 1537, 5114}) {
                const noisy_frames frames(bits, bits / 2, 18, 0, 5);
                CPPUNIT_ASSERT(decode(vector, frames) == decode(plain, frames));
            }
        }
    }

    void any_scale_and_broken_llrs_decode() {
        const decoder turbo = make_decoder(true);
        for (const float scale : {1e-20F, 1.0F, 1e20F}) {
            noisy_frames frames(800, 400, 18, 3.0, 11);
            for (float& llr : frames.llr)
                llr *= scale;
            for (size_t f = 0; f < frames.count; f++) {
                float* llr = &frames.llr[f * frames.length];
                const uint8_t* sent = &frames.sent[f * frames.bits];
                llr[1] = std::numeric_limits<float>::quiet_NaN();
                llr[2] = (sent[2] ? 1.0F : -1.0F) * std::numeric_limits<float>::infinity();
                llr[3] = (sent[3] ? 1e8F : -1e8F) * scale;
            }
            CPPUNIT_ASSERT_EQUAL(size_t{0}, frames.errors(decode(turbo, frames)));
        }
    }

    void an_accepted_frame_is_final() {
        struct judge {
            noisy_frames frames{378, 378, 27, 2.5, 13};
            std::vector<int> asked = std::vector<int>(27);
        } context;
        const auto check = [](void* opaque, size_t frame, const uint8_t* decisions) {
            auto* self = static_cast<judge*>(opaque);
            self->asked[frame]++;
            return frame != 4 && self->frames.right(frame, decisions);
        };
        std::vector<uint8_t> decisions(context.frames.sent.size());
        CPPUNIT_ASSERT_EQUAL(size_t{26}, stbc_turbo_decode(make_decoder(true).get(), 378, 27,
                                                           context.frames.llr.data(),
                                                           decisions.data(), check, &context));
        CPPUNIT_ASSERT_EQUAL(size_t{0}, context.frames.errors(decisions));
        for (size_t f = 0; f < 27; f++)
            CPPUNIT_ASSERT(f == 4 ? context.asked[f] == 9 : context.asked[f] < 6);
    }

    void bad_settings_are_refused() {
        stbc_error error;
        for (const size_t bits : {0, 39, 5115}) {
            CPPUNIT_ASSERT_EQUAL(STBC_INVALID, stbc_turbo_interleaver(bits, nullptr, &error));
            CPPUNIT_ASSERT(std::string(error.message).find("5114") != std::string::npos);
            CPPUNIT_ASSERT_EQUAL(size_t{0}, stbc_turbo_decode(make_decoder(false).get(), bits, 1,
                                                              nullptr, nullptr, nullptr, nullptr));
        }
        const stbc_turbo_config none{};
        CPPUNIT_ASSERT(stbc_turbo_create(&none, &error) == nullptr);
    }
};

CPPUNIT_TEST_SUITE_REGISTRATION(qa_turbo);
