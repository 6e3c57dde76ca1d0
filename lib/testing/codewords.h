// SPDX-License-Identifier: GPL-3.0-or-later
// Random codewords as received through Rayleigh fading, for the detectors' tests and benchmarks.
#pragma once

#include "testing/owned.h"

#include <stbc/decoder.h>
#include <stbc/encoder.h>
#include <stbc/random.h>

#include <cmath>
#include <memory>
#include <vector>

namespace testing {

using code_ptr = std::shared_ptr<stbc_code>;
using alphabet_ptr = std::shared_ptr<stbc_alphabet>;

inline code_ptr named_code(const char* name) {
    return own(stbc_code_create, stbc_code_destroy, name);
}

inline alphabet_ptr named_alphabet(const char* name) {
    return own(stbc_alphabet_create, stbc_alphabet_destroy, name);
}

inline std::vector<stbc_cf> gaussian(size_t count, double variance, uint64_t seed, uint64_t key) {
    stbc_random random;
    stbc_random_init(&random, seed, STBC_ISA_AUTO, nullptr);
    stbc_random_key(&random, key, 0, 0);
    std::vector<stbc_cf> values(count);
    stbc_random_gaussian(&random, static_cast<float>(variance), values.data(), count);
    return values;
}

/// A dispersion code with a Gaussian basis, of about unit power.
inline code_ptr random_code(size_t n_symbols, size_t n_slots, size_t n_tx, uint64_t seed) {
    const auto basis =
        gaussian(2 * n_symbols * n_slots * n_tx, 1.0 / double(n_symbols * n_tx), seed, 9);
    return own(stbc_code_create_custom, stbc_code_destroy, basis.data(), 1, n_symbols, n_slots,
               n_tx);
}

/// One codeword as y = F x + noise, in real numbers.
struct real_model {
    std::vector<std::vector<double>> column; ///< of F
    std::vector<double> y;
};

struct codewords {
    code_ptr code;
    alphabet_ptr alphabet;
    stbc_code_info info;
    size_t count, n_rx, n_bits;
    size_t hold; ///< codewords that a channel matrix holds for; 0 for a new one each slot
    double noise_var;
    unsigned round = 0;
    std::vector<uint8_t> sent;
    std::vector<stbc_cf> csi, noise;
    std::vector<std::vector<stbc_cf>> y;

    codewords(code_ptr code, alphabet_ptr alphabet, size_t n_rx, double snr_db, size_t count,
              size_t hold = 1, uint64_t seed = 1)
        : code(std::move(code)), alphabet(std::move(alphabet)),
          info(*stbc_code_get_info(this->code.get())), count(count), n_rx(n_rx),
          n_bits(stbc_codeword_bits(this->code.get(), this->alphabet.get())), hold(hold),
          noise_var(std::pow(10, -snr_db / 10)),
          csi(gaussian((hold ? (count + hold - 1) / hold : slots()) * matrix(), 1, seed, 1)),
          noise(gaussian(slots() * n_rx, noise_var, seed, 2)) {
        for (const stbc_cf value : gaussian(count * n_bits, 1, seed, 0)) {
            sent.push_back(value.real() > 0);
        }
        transmit();
    }

    size_t slots() const { return count * info.n_slots; }
    size_t matrix() const { return info.n_tx * n_rx; }
    size_t matrix_at(size_t slot) const {
        return (hold ? slot / info.n_slots / hold : slot) * matrix();
    }

    /// Makes `y` again, after a change to the channel, the noise or the round.
    void transmit() {
        std::vector<stbc_cf> x(info.n_tx * slots());
        std::vector<stbc_cf*> antennas(info.n_tx);
        for (size_t tx = 0; tx < antennas.size(); tx++) {
            antennas[tx] = &x[tx * slots()];
        }
        stbc_encode(code.get(), alphabet.get(), round, sent.data(), count, antennas.data());
        y.assign(n_rx, std::vector<stbc_cf>(slots()));
        for (size_t slot = 0; slot < slots(); slot++) {
            for (size_t rx = 0; rx < n_rx; rx++) {
                y[rx][slot] = noise[slot * n_rx + rx];
                for (size_t tx = 0; tx < antennas.size(); tx++) {
                    y[rx][slot] += antennas[tx][slot] * csi[matrix_at(slot) + tx * n_rx + rx];
                }
            }
        }
    }

    /// From codeword `first` on, which must start a channel matrix. Valid until the next call.
    stbc_reception reception(size_t first = 0) const {
        for (size_t rx = 0; rx < n_rx; rx++) {
            d_antennas[rx] = y[rx].data() + first * info.n_slots;
        }
        return {d_antennas,
                static_cast<int>(n_rx),
                &csi[matrix_at(first * info.n_slots)],
                0,
                hold,
                static_cast<float>(noise_var),
                round};
    }

    std::shared_ptr<stbc_decoder> decoder(const stbc_detector_config& detector) const {
        const stbc_decoder_config config{code.get(), alphabet.get(), static_cast<int>(n_rx), 0,
                                         detector};
        return own(stbc_decoder_create, stbc_decoder_destroy, &config);
    }

    std::vector<uint8_t> bits(stbc_decoder* decoder) const {
        std::vector<uint8_t> result(sent.size(), 2);
        const stbc_reception all = reception();
        stbc_decoder_bits(decoder, &all, count, result.data());
        return result;
    }

    std::vector<float> llrs(stbc_decoder* decoder) const {
        std::vector<float> result(sent.size(), NAN);
        const stbc_reception all = reception();
        stbc_decoder_llrs(decoder, &all, count, result.data());
        return result;
    }

    std::vector<uint8_t> bits(const stbc_detector_config& config) const {
        return bits(decoder(config).get());
    }
    std::vector<float> llrs(const stbc_detector_config& config) const {
        return llrs(decoder(config).get());
    }

    /// Of bits or LLRs.
    template <class Value>
    size_t errors(const std::vector<Value>& decided) const {
        size_t wrong = 0;
        for (size_t i = 0; i < sent.size(); i++) {
            wrong += (decided[i] > 0) != (sent[i] > 0);
        }
        return wrong;
    }

    real_model model(size_t codeword) const {
        real_model m{std::vector<std::vector<double>>(2 * info.n_symbols), {}};
        const stbc_cf* basis = stbc_code_basis(code.get(), round);
        for (int t = 0; t < info.n_slots; t++) {
            const size_t slot = codeword * info.n_slots + t;
            for (size_t rx = 0; rx < n_rx; rx++) {
                m.y.insert(m.y.end(), {y[rx][slot].real(), y[rx][slot].imag()});
                for (size_t k = 0; k < m.column.size(); k++) {
                    std::complex<double> sum = 0;
                    for (int tx = 0; tx < info.n_tx; tx++) {
                        sum +=
                            std::complex<double>(basis[(k * info.n_slots + t) * info.n_tx + tx]) *
                            std::complex<double>(csi[matrix_at(slot) + tx * n_rx + rx]);
                    }
                    m.column[k].insert(m.column[k].end(), {sum.real(), sum.imag()});
                }
            }
        }
        return m;
    }

    /// The symbols that bits stand for.
    std::vector<stbc_cf> symbols(const std::vector<uint8_t>& decided) const {
        std::vector<stbc_cf> result(count * info.n_symbols);
        stbc_alphabet_map(alphabet.get(), info.n_symbols, decided.data(), count, result.data());
        return result;
    }

private:
    mutable const stbc_cf* d_antennas[STBC_MAX_RX] = {};
};

} // namespace testing
