// SPDX-License-Identifier: GPL-3.0-or-later
// IT++'s turbo codec as a peer of ours, and noisy frames for both to decode.
#pragma once

#include <stbc/turbo.h>

#include <itpp/comm/turbo.h>

#include <cmath>
#include <random>
#include <vector>

namespace testing {

class itpp_turbo {
public:
    explicit itpp_turbo(int bits) : d_bits(bits) {
        const itpp::ivec generators = "11 13"; // 13 and 15 in octal
        d_codec.set_parameters(generators, generators, 4,
                              itpp::wcdma_turbo_interleaver_sequence(bits), 8, "LOGMAX", 0.75);
        d_codec.set_scaling_factor(1);
    }

    /// The codeword in our order.
    std::vector<uint8_t> encode(const uint8_t* frame) {
        itpp::bvec input(d_bits);
        for (int k = 0; k < d_bits; k++)
            input(k) = frame[k];
        itpp::bvec output;
        d_codec.encode(input, output);
        std::vector<uint8_t> codeword(output.size());
        for (int k = 0; k < output.size(); k++)
            codeword[our_place(k)] = output(k).value();
        return codeword;
    }

    /// LLRs in our order and sign to those of IT++.
    itpp::vec convert(const float* llr) const {
        itpp::vec received(3 * d_bits + STBC_TURBO_TAIL_BITS);
        for (int k = 0; k < received.size(); k++)
            received(k) = -llr[our_place(k)];
        return received;
    }

    void decode(const itpp::vec& received, uint8_t* frame) {
        itpp::bvec decided;
        d_codec.decode(received, decided);
        for (int k = 0; k < d_bits; k++)
            frame[k] = decided(k).value();
    }

private:
    int our_place(int k) const { return k < 3 * d_bits ? k % 3 * d_bits + k / 3 : k; }

    int d_bits;
    itpp::Turbo_Codec d_codec;
};

/// Random frames, with `parity` evenly spaced bits from each encoder, as BPSK in Gaussian noise.
/// A seed gives the same frames and the same noise, but for its level, at every Eb/N0.
struct noisy_frames {
    noisy_frames(size_t n_bits, size_t parity, size_t n_frames, double ebn0_db, unsigned seed)
        : bits(n_bits), count(n_frames), length(3 * bits + STBC_TURBO_TAIL_BITS),
          sent(count * bits), llr(count * length) {
        std::vector<bool> kept(length, true);
        for (size_t k = 0; k < 2 * bits; k++)
            kept[bits + k] = (k % bits + 1) * parity / bits != k % bits * parity / bits;
        const double rate = double(bits) / double(bits + 2 * parity + STBC_TURBO_TAIL_BITS);
        const double mean = 4 * rate * std::pow(10, ebn0_db / 10);
        std::mt19937 random(seed);
        std::normal_distribution<double> noise(0, std::sqrt(2 * mean));
        std::vector<uint16_t> order(bits);
        std::vector<uint8_t> codeword(length);
        stbc_turbo_interleaver(bits, order.data(), nullptr);
        for (auto& bit : sent)
            bit = random() & 1;
        for (size_t f = 0; f < count; f++) {
            stbc_turbo_encode(bits, order.data(), &sent[f * bits], codeword.data());
            for (size_t k = 0; k < length; k++)
                llr[f * length + k] =
                    kept[k] ? float((codeword[k] ? mean : -mean) + noise(random)) : 0;
        }
    }

    bool right(size_t frame, const uint8_t* decisions) const {
        return std::equal(decisions, decisions + bits, &sent[frame * bits]);
    }

    /// The frames among `decisions` that are not the ones sent.
    size_t errors(const std::vector<uint8_t>& decisions) const {
        size_t wrong = 0;
        for (size_t f = 0; f < decisions.size() / bits; f++)
            wrong += right(f, &decisions[f * bits]) ? 0 : 1;
        return wrong;
    }

    size_t bits, count, length;
    std::vector<uint8_t> sent;
    std::vector<float> llr;
};

} // namespace testing
